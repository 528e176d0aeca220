from typing import Any

class Names:
    names: Any
    def __init__(self) -> None: ...

KINDS: Any

def parse(text: bytes, start: int, delimiter: int, kinds: Any) -> Any: ...
