"""Who imports whom, read from the source. Every form counts, wherever in a file it stands."""

import ast
from importlib.util import resolve_name

import jaxbeam
import jaxbeam.radio

ANYTHING = "?"  # a name that is known only at run time
_LOADERS = ("import_module", "__import__", "import_extra")
# These two only pass names on, so an import of a name counts as one of the name's home.
FACADES = ("jaxbeam", "jaxbeam.radio")
_HOMES = {f"jaxbeam.{name}": f"jaxbeam.{home}" for name, home in jaxbeam._HOMES.items()} | {
    f"jaxbeam.radio.{name}": getattr(jaxbeam.radio, name).__module__
    for name in jaxbeam.radio.__all__
}


def read_sources(package):
    """Each module's source, under its name. A package is NAME.__init__."""
    return {
        ".".join(file.relative_to(package.parent).with_suffix("").parts): file.read_text("utf-8")
        for file in package.rglob("*.py")
    }


def import_graph(sources):
    """The modules that each one imports. Other projects' go by their top-level names."""
    modules = {name.removesuffix(".__init__") for name in sources}
    graph = {}
    for file, source in sources.items():
        module, package = file.removesuffix(".__init__"), file.rpartition(".")[0]
        named = _named(ast.parse(source), package)
        imported = {found for name in named for found in _resolved(name, modules)}
        # Importing a.b.c runs a and a.b too, unless the importer is inside them already.
        passed = {above for name in imported for above in packages_of(name)}
        graph[module] = (imported | passed - set(packages_of(module))) - {module}
    return graph


def packages_of(module):
    parts = module.split(".")
    return [".".join(parts[:count]) for count in range(1, len(parts))]


def chains(graph, start):
    """A shortest chain of imports from `start` to each module that it reaches."""
    found, queue = {}, [[start]]
    for chain in queue:
        for module in sorted(graph.get(chain[-1], ())):
            if module not in found:
                found[module] = [*chain, module]
                queue.append(found[module])
    return found


def _named(tree, package):
    """Dotted names, which may go on past the module, or end in a wildcard."""
    nodes, bound, loaders = list(ast.walk(tree)), {}, set(_LOADERS)
    for node in nodes:
        if isinstance(node, ast.Import):
            for alias in node.names:
                yield alias.name
                top = alias.name.partition(".")[0]
                bound[alias.asname or top] = alias.name if alias.asname else top
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names:
                yield base if alias.name == "*" and base not in FACADES else f"{base}.{alias.name}"
                bound[alias.asname or alias.name] = f"{base}.{alias.name}"
                if alias.name in _LOADERS:
                    loaders.add(alias.asname)

    owners = {id(node.value): node for node in nodes if isinstance(node, ast.Attribute)}
    for node in nodes:
        if isinstance(node, ast.Name) and bound.get(node.id) in FACADES:
            path = [bound[node.id]]
            while node := owners.get(id(node)):
                path.append(node.attr)
            yield ".".join(path) if path[1:] else f"{path[0]}.*"  # as in getattr(jaxbeam, name)
        elif isinstance(node, ast.Call) and ast.unparse(node.func).split(".")[-1] in loaders:
            yield _loaded([*node.args, *(keyword.value for keyword in node.keywords)], package)


def _loaded(arguments, package):
    match arguments:
        case [ast.Constant(name), ast.Constant(anchor), *_] if name.startswith("."):
            return resolve_name(name, anchor)
        case [ast.Constant(name), *_]:
            return resolve_name(name, package)
        case [ast.JoinedStr([ast.Constant(start), *_]), *_]:
            return resolve_name(f"{start}*", package)
    return ANYTHING


def _resolved(name, modules):
    if not name.startswith("jaxbeam"):
        return [name.partition(".")[0]]
    if name.endswith("*"):
        return [module for module in modules if module.startswith(name[:-1])]
    name = next((_HOMES[part] for part in (*packages_of(name), name) if part in _HOMES), name)
    return [module for module in (*packages_of(name), name) if module in modules][-1:]
