from fastloc.cli.locating import locating_command

relocate = locating_command("relocate", "Locate all events together, with station terms.")
