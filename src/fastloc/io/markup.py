"""Reading XML a run of records at a time, so that a file of any size takes bounded memory and ranks can share it."""

import re
from collections.abc import Iterator
from typing import Any

from lxml import etree  # type: ignore[import-untyped]

from fastloc.errors import file_error
from fastloc.io import text_blocks
from fastloc.io.sources import Source

_OPAQUE = ((b"<!--", b"-->"), (b"<![CDATA[", b"]]>"))
_FEED_BYTES = 1 << 16


def root_name(head: bytes) -> str | None:
    found = re.match(rb"(?s)\s*(?:<\?.*?\?>\s*|<!--.*?-->\s*)*+<(?:!DOCTYPE\s+)?(?:[\w.-]+:)?([\w.-]+)", head)
    return found[1].decode() if found else None


def _parser(tags: list[str]) -> Any:
    """libxml2 itself refuses nesting beyond 256 levels and a text of over 10 MB. The text is UTF-8 by now."""
    options = {"resolve_entities": False, "no_network": True, "remove_comments": True, "remove_pis": True}
    return etree.XMLPullParser(("end",), tag=[f"{{*}}{tag}" for tag in tags], encoding="utf-8", **options)


def _refuse_doctype(source: Source) -> None:
    head = text_blocks.first_bytes(source)
    if re.match(rb"(?s)\s*(?:<\?.*?\?>\s*|<!--.*?-->\s*)*+<!DOCTYPE", head):
        line = head.count(b"\n", 0, head.index(b"<!DOCTYPE")) + 1
        raise file_error(source.name, line, "a DOCTYPE is not accepted, since XML entities are never expanded")


def _parsed(source: Source, tags: list[str], texts: Iterator[bytes], n_lines: int, is_whole: bool) -> Iterator[Any]:
    parser = _parser(tags)
    try:
        for text in texts:
            for start in range(0, len(text), _FEED_BYTES):
                parser.feed(text[start : start + _FEED_BYTES])
                for _, element in parser.read_events():
                    yield element
                    element.clear()
            # Left unexpanded, an unknown entity is no fatal error to the parser.
            for fault in parser.feed_error_log.filter_from_errors():
                raise file_error(source.name, fault.line + n_lines, f"is not well-formed XML: {fault.message}")
        if is_whole:
            parser.close()
    except etree.XMLSyntaxError as error:
        cause = re.sub(r"(, use XML_PARSE_HUGE.*)?\s*, line \d+, column \d+$", "", error.msg, flags=re.DOTALL)
        raise file_error(source.name, (error.lineno or 1) + n_lines, f"is not well-formed XML: {cause}") from None


def elements(source: Source, *tags: str) -> Iterator[Any]:
    """Those with these names, each as it ends. It is emptied after its turn."""
    _refuse_doctype(source)
    with text_blocks.open_text(source) as file:
        yield from _parsed(source, list(tags), iter(lambda: file.read(1 << 20), b""), 0, is_whole=True)


def element_blocks(source: Source, tag: str, share: tuple[int, int]) -> Iterator[tuple[int, int, Iterator[Any]]]:
    """This share of the blocks: each one's index, what to add to its elements' lines, and its `tag` elements.

    Every reader looks through the text for the ends of records, which is quick, and parses only its own blocks,
    each after the opening of the document, where the namespaces are declared.
    """
    _refuse_doctype(source)
    opening, closing, text, index, n_lines = b"", b"", b"", 0, 0
    with text_blocks.open_text(source) as file:
        while True:
            text += (more := file.read(text_blocks.BLOCK_BYTES))
            if not closing:
                starts = re.finditer(rb"<((?:[\w.-]+:)?%b)[\s>/]" % tag.encode(), text)
                if first := next((each for each in starts if _opaque_start(text, each.start()) < 0), None):
                    opening, closing = text[: first.start()], b"</%b>" % first[1]
            end = _last_end(text, closing) if more else len(text)
            if len(text) - end > text_blocks.LONGEST_RECORD_BYTES:
                limit = text_blocks.LONGEST_RECORD_BYTES >> 20
                raise file_error(source.name, n_lines + 1, f"no {tag} ends within {limit} MiB")
            if end or not more:
                if index % share[1] == share[0]:
                    before = opening if index else b""
                    offset = n_lines - before.count(b"\n")
                    yield index, offset, _parsed(source, [tag], iter([before, text[:end]]), offset, is_whole=not more)
                index, n_lines, text = index + 1, n_lines + text.count(b"\n", 0, end), text[end:]
            if not more:
                return


def _opaque_start(text: bytes, at: int) -> int:
    """Where the comment or CDATA section that is open at a place began, or -1."""
    return max(
        start if (start := text.rfind(opens, 0, at)) >= 0 and text.find(closes, start, at) < 0 else -1
        for opens, closes in _OPAQUE
    )


def _last_end(text: bytes, closing: bytes) -> int:
    at = text.rfind(closing) if closing else -1
    while at >= 0 and (start := _opaque_start(text, at)) >= 0:
        at = text.rfind(closing, 0, start)
    return at + len(closing) if at >= 0 else 0


def children(element: Any) -> dict[str, Any]:
    """By their full tags. Of several with one tag, the last."""
    return {child.tag: child for child in element}


def namespace_of(element: Any) -> str:
    return str(element.tag[: element.tag.find("}") + 1])
