from typing import Any

class Names:
    names: Any
    def __init__(self) -> None: ...

def parse_phases(text: bytes) -> Any: ...
