"""Writes the kernels' stubs from their signatures in cython/. Run it after changing one.

Cython declares no type for a result or a Python object. Those are Any until a stub names them, and are then kept.
"""

import ast
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
SOURCES, STUBS = ROOT / "cython", ROOT / "src/fastloc/_kernels"
HEADER = "from typing import Any\n\nimport numpy as np\nfrom numpy.typing import NDArray\n"
ELEMENTS = {"double": "float64", "float": "float32", "double complex": "complex128", "int": "intc"}
ELEMENTS |= {"unsigned char": "uint8", "Py_ssize_t": "intp"}
SCALARS = {"double": "float", "float": "float", "double complex": "complex", "bint": "bool", "bytes": "bytes"}
DEFINITION = re.compile(
    r"^cdef class (?P<class>[\w()]+):"
    r"|^    cdef (?:readonly|public) (?P<type>\w+) (?P<attribute>\w+)"
    r"|^(?P<constant>[A-Z_]+) ="
    r"|^(?P<property>    @property\n)?(?P<indent>(?:    )?)def (?P<function>\w+)\((?P<parameters>[^)]*)\):"
    r"(?P<body>(?:\n(?P=indent)    .*|\n(?=\n))*)",
    re.MULTILINE,
)


def with_includes(path: Path) -> str:
    text = path.read_text(encoding="utf-8")
    return re.sub(r'^include "(.+)"', lambda found: with_includes(SOURCES / found[1]), text, flags=re.MULTILINE)


def python_type(declared: str, otherwise: str) -> str:
    element, is_array, _ = declared.removeprefix("const ").partition("[")
    if is_array:
        name = ELEMENTS.get(element) or (element[:-2] if re.fullmatch(r"u?int\d+_t", element) else None)
        return f"NDArray[np.{name}]" if name else "NDArray[Any]"
    if re.fullmatch(r"int|char|Py_ssize_t|u?int\d+_t", element):
        return "int"
    return SCALARS.get(element, otherwise)


def named_types(stub: Path) -> dict[tuple[str, str, str], str]:
    """By class, function and parameter; the result's name is empty."""
    module = ast.parse(stub.read_text(encoding="utf-8") if stub.exists() else "")
    scopes = {"": module} | {node.name: node for node in module.body if isinstance(node, ast.ClassDef)}
    return {
        (owner, function.name, name): ast.unparse(annotation)
        for owner, scope in scopes.items()
        for function in scope.body
        if isinstance(function, ast.FunctionDef)
        for name, annotation in [("", function.returns), *((each.arg, each.annotation) for each in function.args.args)]
        if annotation is not None and ast.unparse(annotation) != "None"
    }


def function_stub(found: re.Match[str], owner: str, named: dict[tuple[str, str, str], str]) -> str:
    function, parameters = found["function"].replace("__cinit__", "__init__"), []
    for parameter in filter(str.strip, re.split(r",(?![^\[]*\])", found["parameters"])):
        declaration, has_default, _ = parameter.partition("=")
        declared, _, name = declaration.strip().rpartition(" ")
        kind = python_type(declared, named.get((owner, function, name), "Any"))
        parameters.append(name if name in ("self", "*") else f"{name}: {kind}{' = ...' * bool(has_default)}")
    result = named.get((owner, function, ""), "Any") if re.search(r"^ +return \S", found["body"], re.M) else "None"
    return f"{found['property'] or ''}{found['indent']}def {function}({', '.join(parameters)}) -> {result}: ..."


def stub_of(source: Path, named: dict[tuple[str, str, str], str]) -> str:
    lines, owner = [HEADER], ""
    for found in DEFINITION.finditer(with_includes(source)):
        if found["class"]:
            owner = found["class"].partition("(")[0]
            lines.append(f"class {found['class']}:\n    ...")
        elif found["attribute"]:
            lines.append(f"    {found['attribute']}: {python_type(found['type'], 'Any')}")
        elif found["constant"]:
            lines.append(f"{found['constant']}: Any")
        elif found["function"] in ("__init__", "__cinit__") or not found["function"].startswith("__"):
            lines.append(function_stub(found, owner if found["indent"] else "", named))
    return "\n".join(lines).replace(":\n    ...\n    ", ":\n    ") + "\n"


if __name__ == "__main__":
    sources = {STUBS / f"{source.stem}.pyi": source for source in SOURCES.glob("*.pyx")}
    for stub in set(STUBS.glob("*.pyi")) - sources.keys():
        stub.unlink()
    for stub, source in sources.items():
        stub.write_text(stub_of(source, named_types(stub)), encoding="utf-8")
    for task in (["format"], ["check", "--fix"], ["format"]):
        subprocess.run([sys.executable, "-m", "ruff", *task, "--quiet", *sources], check=True)
