import ast
import graphlib
from pathlib import Path

import openturns as ot
from helpers import bounds, event, solved
from scipy import stats

import otgprel

ROOT = Path(otgprel.__file__).parent
# A module may import only from its own layer, or a later one. docs/architecture.md explains them.
LAYERS = [
    "__main__",
    "benchmarks commands",
    "__init__",
    "methods",
    "loop",
    "plans",
    "questions",
    "responses",
    "result",
    "reporting",
    "findings",
    "designs",
    "criteria",
    "sampling",
    "events",
    "kriging coupling",
    "runs files",
    "checks",
    "arrays version",
]


def test_imports_point_one_way():
    depth = {name: index for index, layer in enumerate(LAYERS) for name in layer.split()}
    for path in ROOT.rglob("*.py"):
        own = path.relative_to(ROOT).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("otgprel"):
                for name in node.module.split(".")[1:2] or [alias.name for alias in node.names]:
                    assert depth[name] >= depth[own], f"{path.name} imports {name}"


def test_few_files_lie_loose_and_each_method_file_is_a_public_class():
    assert len([path for path in ROOT.iterdir() if path.is_file()]) <= 6
    public = {getattr(getattr(otgprel, name), "__module__", "") for name in otgprel.__all__}
    for path in (ROOT / "methods").glob("[a-z]*.py"):
        assert f"otgprel.methods.{path.stem}" in public


def test_everything_public_is_documented():
    for name in set(otgprel.__all__) - {"__version__"}:
        item = getattr(otgprel, name)
        methods = [getattr(item, each) for each in dir(item) if not each.startswith("_")]
        ours = [
            method for method in methods if getattr(method, "__module__", "").startswith("otgprel")
        ]
        assert all(each.__doc__ for each in [item, *ours]), name


def test_no_import_goes_in_a_circle():
    def name_of(path):
        return ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(
            ".__init__"
        )

    modules, graph = {name_of(path): path for path in ROOT.rglob("*.py")}, {}
    for name, path in modules.items():
        imports = [
            n for n in ast.walk(ast.parse(path.read_text())) if isinstance(n, ast.ImportFrom)
        ]
        named = (
            (node.module, f"{node.module}.{each.name}") for node in imports for each in node.names
        )
        graph[name] = {inner if inner in modules else outer for outer, inner in named} & set(
            modules
        )
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(modules)


def test_the_question_that_the_manual_adds():
    page = (Path(__file__).parents[1] / "docs/architecture.md").read_text()
    exec(page.split("## Adding a question")[1].split("```python")[1].split("```")[0], names := {})
    outputs = ot.CompositeRandomVector(
        event("0.6*x1 + 0.8*x2").getFunction(), ot.RandomVector(ot.Normal(2))
    )
    result = solved(names["ActiveSuperquantile"](outputs, 0.99), UseGradient=True)
    truth, (low, high) = stats.norm.pdf(stats.norm.ppf(0.99)) / 0.01, bounds(result, 0.9999)
    assert low < truth < high < low + 0.2
