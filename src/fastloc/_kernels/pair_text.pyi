from typing import Any

class Names:
    names: Any
    def __init__(self) -> None: ...

class Labels:
    def __init__(self) -> None: ...

def parse_pairs(text: bytes) -> Any: ...
