"""Tables of picks, stations and events: columns, validation and matching."""
