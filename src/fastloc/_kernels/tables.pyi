from typing import Any

class LazyTable:
    n_bytes: int
    out_of_memory: bool
    def capsule(self) -> Any: ...

class LayeredTable(LazyTable):
    def __init__(
        self,
        segments: Any,
        first_segment: Any,
        row_tops_km: Any,
        row_layers: Any,
        sheet_kinds: Any,
        sheet_bands_km: Any,
    ) -> None: ...
