import ast
import graphlib
import re
import sys

from helpers import ROOT

PACKAGE = ROOT / "python" / "cssense"
SHARED = ["__version__", "errors", "arrays", "fields", "channels"]
CORE = [*SHARED, "theory", "dsp", "noise", "scenario", "messages", "node", "fusion", "signals"]
ADAPTERS = ["io", "network", "outputs", "blocks", "api", "cli", "__main__"]
LAYERS = CORE + ADAPTERS
WORLDLY = {"time", "socket", "threading", "subprocess", "signal", "datetime"}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_each_package_imports_only_those_before_it_and_the_core_knows_no_world():
    wrong, files = [], [path for path in PACKAGE.rglob("*.py") if path != PACKAGE / "__init__.py"]
    for path in files:
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for top, *rest in imports(path):
            if top == "cssense":
                allowed = LAYERS.index(rest[0]) <= LAYERS.index(own)
            elif own in CORE:
                allowed = top in {"numpy", "scipy", "pyfftw", *sys.stdlib_module_names} - WORLDLY
            else:
                allowed = own == "blocks" or top not in ("gnuradio", "pmt", "osmosdr")
            if not allowed:
                wrong.append(f"{path.relative_to(PACKAGE)} imports {'.'.join([top, *rest])}")
    assert len(files) > 100 and wrong == []


def test_no_modules_import_each_other_in_a_circle():
    modules = {path.relative_to(PACKAGE.parent).with_suffix("").parts: path for path in PACKAGE.rglob("[a-z]*.py")}
    used = {
        module: {each for name in imports(path) for each in (tuple(name), tuple(name[:-1])) if each in modules}
        for module, path in modules.items()
    }
    assert len(list(graphlib.TopologicalSorter(used).static_order())) == len(modules) > 100


def test_the_blocks_folder_holds_the_public_blocks_and_none_touches_anothers_private_members():
    public = {path.name[8:-10] for path in ROOT.glob("grc/*.block.yml")}
    assert {path.stem for path in PACKAGE.glob("blocks/[a-z]*.py")} == public
    gnu_radios = {"_post", "_impl"}
    touched = [
        f"{path.name}: {ast.unparse(node)}"
        for path in PACKAGE.glob("blocks/**/*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Attribute) and re.match("_[a-z]", node.attr) and node.attr not in gnu_radios
        if ast.unparse(node.value) != "self"
    ]
    assert touched == []
