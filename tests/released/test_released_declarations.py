"""Each released header still declares what it did, with the same types, values and offsets.

A program is generated from the released header. It prints one line for each fact, and must print
the same lines when it is compiled with today's header.
"""

import functools
import json
import re
import shutil

import pytest
from support import ROOT, run, succeed

INCLUDES = ["mm/include", "sync/include", "host-sim/include"]
MACRO_ARGUMENTS = [0, 1, 7, 4094]


def flags(tree, folder):
    (folder / "hartwood_port.h").write_text("")
    return ["-std=c11", f"-I{folder}", *(f"-I{tree / include}" for include in INCLUDES)]


def declarations(tree, header, folder):
    """The nodes of clang's syntax tree that have one of our names."""
    source = f"#include <hartwood/{header}>\n"
    dump = ["-fsyntax-only", "-Xclang", "-ast-dump=json", "-xc", "-"]
    nodes = json.loads(succeed("clang", *flags(tree, folder), *dump, stdin=source))["inner"]
    return [node for node in nodes if re.match("(mm|sim|hartwood)_", node.get("name", ""))]


def members(node, kind):
    return [member for member in node.get("inner", []) if member["kind"] == kind]


def field_names(nodes):
    return {
        node["name"]: [field["name"] for field in members(node, "FieldDecl")]
        for node in nodes
        if node.get("completeDefinition")
    }


def same_type(expression, node):
    """By way of pointers, since the comparison would otherwise ignore const."""
    old = node["type"]["qualType"]
    return f"__builtin_types_compatible_p(__typeof__({expression}) *, __typeof__({old}) *)"


def facts_of_declaration(node):
    name = node["name"]
    if node["kind"] in ("FunctionDecl", "TypedefDecl", "VarDecl"):
        yield f"{name} has its released type", same_type(name, node)
    for constant in members(node, "EnumConstantDecl"):
        yield constant["name"], constant["name"]
    if node.get("completeDefinition"):
        yield f"alignment of {name}", f"_Alignof(struct {name})"
    for field in members(node, "FieldDecl"):
        label, value = f"{name}.{field['name']}", f"((struct {name} *)0)->{field['name']}"
        yield f"offset of {label}", f"__builtin_offsetof(struct {name}, {field['name']})"
        yield f"{label} has its released type", same_type(value, field)


def facts_of_macros(tree, header, folder):
    """Those of the port are statements with no value; test_released_recipes.py tries them."""
    source = f"#include <hartwood/{header}>\n"
    listing = succeed("clang", *flags(tree, folder), "-dM", "-E", "-xc", "-", stdin=source)
    pattern = r"^#define ((?:MM|SIM|HARTWOOD)_\w+)(\(.*?\))? (\S.*)"
    for name, parameters, _ in re.findall(pattern, listing, re.M):
        if name.startswith("HARTWOOD_PORT_"):
            yield f"{name} can be called", f"sizeof(({{ int w, *p = &w; {name}{port_call(parameters)}; 0; }}))"
            continue
        for use in [f"{name}({n})" for n in MACRO_ARGUMENTS] if parameters else [name]:
            yield use, use
            yield f"size of {use}", f"sizeof({use})"
            yield f"{use} is unsigned", f"(__typeof__({use}))-1 > 0"


def port_call(parameters):
    return "(" + ", ".join(["p", "1"][: len(re.findall(r"\w+", parameters))]) + ")"


@functools.cache
def released_facts(release, header):
    """The program, what it prints with the release's own header, and the fields of each struct."""
    nodes = declarations(release, header, release)
    facts = [fact for node in nodes for fact in facts_of_declaration(node)]
    facts += facts_of_macros(release, header, release)
    lines = "".join(f'printf("{name}: %lld\\n", (long long)({value}));\n' for name, value in facts)
    program = f"#include <hartwood/{header}>\nint printf(const char *, ...);\nint main(void) {{\n{lines}}}\n"
    return program, printed_by(program, release, release), field_names(nodes)


def printed_by(program, tree, folder):
    """Its lines, or the compiler's errors."""
    built = run("clang", *flags(tree, folder), "-w", "-xc", "-", "-o", folder / "facts", stdin=program)
    if built.returncode != 0:
        return re.findall(r"error: .*", built.stderr) or [built.stderr]
    return succeed(folder / "facts").splitlines()


def changes(release, tree, header, folder):
    program, before, old_fields = released_facts(release, header)
    assert before and not [line for line in before if re.search("^error|type: 0$", line)], before
    if found := [line for line in printed_by(program, tree, folder) if line not in before]:
        return found
    fields = field_names(declarations(tree, header, folder))
    return [
        f"a field was put between those of {name}"
        for name, old in old_fields.items()
        if fields[name][: len(old)] != old
    ]


def test_no_released_declaration_has_changed(release, tmp_path):
    headers = [path.name for path in release.glob("*/include/hartwood/*.h")]
    assert {"mm.h", "setup.h", "stats.h", "cpu.h", "port.h", "sim.h"} <= set(headers)
    assert not {name: found for name in headers if (found := changes(release, ROOT, name, tmp_path))}


@pytest.mark.parametrize(
    "header, old, new, named",
    [
        ("mm.h", "mm_ksize(const void", "mm_ksize(void", "mm_ksize"),
        ("mm.h", "void mm_drain(void);", "", "mm_drain"),
        ("mm.h", ") << 20)", ") << 21)", "MM_NODE(0)"),
        ("setup.h", "MM_BUDDY,", "MM_NEW, MM_BUDDY,", "MM_BEST_FIT"),
        ("setup.h", "bool no_page_caches;", "bool no_page_caches, in_padding;", "mm_config"),
        ("stats.h", "unsigned zones, cpus;", "unsigned cpus, zones;", "offset of mm_stats.cpus"),
        ("stats.h", "uint64_t reclaims;", "int64_t reclaims;", "mm_stats.reclaims"),
        ("cpu.h", "aligned(64)", "aligned(128)", "alignment of hartwood_cpu_area"),
        ("port.h", "define HARTWOOD_PORT_FENCE_LIGHT()", "define HARTWOOD_PORT_FENCE_LIGHT(a, b)", "few"),
        ("stats.h", "};\n\nstruct mm_zone_stats", "int at_the_end; };\n\nstruct mm_zone_stats", None),
    ],
)
def test_each_kind_of_change_is_seen(release, tmp_path, header, old, new, named):
    tree = shutil.copytree(release, tmp_path / "tree")
    (path,) = tree.glob(f"*/include/hartwood/{header}")
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    found = changes(release, tree, header, tmp_path)
    assert named in "\n".join(found) if named else not found
