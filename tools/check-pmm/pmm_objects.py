"""Finds the object allocator of a file, and writes the C that lets the checker call it."""

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

from pmm_symbols import Function, Symbols, Value
from pmm_tools import Failure
from pmm_workshop import Workshop

# Names that leave no doubt, the likeliest first.
USUAL_ALLOC = "kmalloc slub_kmalloc slub_malloc slub_alloc slab_alloc slob_alloc kmem_alloc".split()
USUAL_FREE = "kfree slub_kfree slub_free slab_free slob_free kmem_free".split()
DEFINES_ALLOC = re.compile(rf"\b({'|'.join(USUAL_ALLOC)}|kmem_cache_alloc)\s*\([\w\s,*]+\)\s*\{{")
ABOUT_OBJECTS = re.compile(r"malloc|sl[aou]b|kmem|obj", re.I)
ALLOC_WORDS = re.compile(r"(?!.*(page|[cz]alloc|realloc)).*alloc", re.I)
FREE_WORDS = re.compile(r"(?!.*(page|freelist|free_list|pointer)).*(free|release|dealloc)", re.I)
INIT_WORDS = re.compile(r"(?!.*(test|check)).*(init|setup|bootstrap|_int$)", re.I)
HOW_TO_NAME = "Name its functions with KMALLOC=, KFREE= and KMALLOC_INIT=."
LARGEST_CACHE = 1024  # as in objects/judge.c


class Unclear(Failure):
    """Some functions look like an object allocator, but they may be mere helpers."""


def takes_size(function: Function) -> bool:
    """As kmalloc(size). Any further numbers, such as flags, get 0."""
    parameters = function.parameters
    return function.result.is_memory and bool(parameters) and all(value.is_integer for value in parameters)


def takes_cache(function: Function) -> bool:
    """As kmem_cache_alloc(cache)."""
    parameters = function.parameters
    return (
        function.result.is_memory
        and bool(parameters)
        and parameters[0].is_structure
        and all(value.is_integer for value in parameters[1:])
    )


def can_free_for(alloc: Function, function: Function) -> bool:
    """As kfree(object), kfree(object, size) or kmem_cache_free(cache, object)."""
    rest = function.parameters
    if takes_cache(alloc):
        if not rest or rest[0].type != alloc.parameters[0].type:
            return False
        rest = rest[1:]
    return len(rest) in (1, 2) and rest[0].is_memory and all(value.is_integer for value in rest[1:])


def cache_type(value: Value) -> str:
    """The same for `struct kmem_cache *` and `kmem_cache_t *`."""
    return re.sub(r"^struct |(_t|_s)? \*$", "", value.type)


def can_make_cache_for(alloc: Function, function: Function) -> bool:
    """As kmem_cache_create(name, size, ...), or as cache_init(cache, size)."""
    wanted = cache_type(alloc.parameters[0])
    if not any(value.is_integer for value in function.parameters):
        return False
    if function.result.is_structure:
        return (
            cache_type(function.result) == wanted
            and re.search("create|new|make|init", function.name) is not None
        )
    return cache_type(function.parameters[0]) == wanted and "init" in function.name


def manager_stand_in(name: str) -> str:
    fill = f"static void fill_{name}(void) {{ {name} = ucore_supplier; }}"
    return f"struct pmm_manager {name}; __attribute__((constructor)) {fill}"


def function_stand_in(function: Function) -> str:
    """For the likes of buddy_alloc_pages; "" if it is no part of a page manager."""
    name = function.name
    shape = ["page" if value.is_page else "n" if value.is_integer else "" for value in function.parameters]
    if shape == ["n"] and function.result.is_page and "alloc" in name:
        return f"struct Page *{name}(size_t n) {{ return ucore_supplier.alloc_pages(n); }}"
    if shape == ["page", "n"] and ("free" in name or "init" in name):
        member = "free_pages" if "free" in name else "init_memmap"
        return f"void {name}(struct Page *base, size_t n) {{ ucore_supplier.{member}(base, n); }}"
    if not shape and "nr_free" in name:
        return f"size_t {name}(void) {{ return ucore_supplier.nr_free_pages(); }}"
    return ""


@dataclass(frozen=True)
class Allocator:
    alloc: Function
    free: Function
    make_cache: Function | None
    inits: Sequence[str]
    possible_inits: Sequence[str]  # if nothing is known to start it, what might
    manager: str  # if not "", one of the file's, which must be started first
    is_bound: bool  # it takes its pages straight from that manager
    stand_ins: str

    @property
    def title(self) -> str:
        return f"{self.alloc.name} and {self.free.name}"

    @property
    def free_takes_size(self) -> bool:
        return self.free.parameters[-1].is_integer

    def cache_call(self, cache: str, size: str, name: str) -> str:
        assert self.make_cache is not None
        parameters = self.make_cache.parameters
        numbers = [value for value in parameters if value.is_integer]
        sized = next((value for value in numbers if "size" in value.name), numbers[0])

        def argument(value: Value) -> str:
            if value is sized:
                return size
            if value.is_integer:
                return "8" if "align" in value.name else "0"
            if value.is_structure and value is parameters[0]:
                return cache
            return name if value.type == "char *" else "NULL"

        return f"{self.make_cache.name}({', '.join(map(argument, parameters))})"

    def glue(self) -> list[str]:
        """The lab_object_ functions of trial/lab.h. Their names keep clear of the file's macros."""
        flags = ", 0" * (len(self.alloc.parameters) - 1)
        size = ", lab_size" if self.free_takes_size else ""
        lines = [f"void lab_object_init(void) {{ {self.init_calls()} }}"]
        if self.make_cache is None:
            alloc = f"return {self.alloc.name}(lab_size{flags});"
            free = f"{self.free.name}(lab_object{size});"
        else:
            lines.append(f"static {self.alloc.parameters[0].type} lab_caches[{LARGEST_CACHE + 1}];")
            cache = "lab_caches[lab_size]"
            make = self.cache_call(cache, "lab_size", "lab_cache_name")
            lines.append('static char lab_cache_name[64] = "test";')
            if self.make_cache.result.is_structure:
                make = f"{cache} = {make}"
            else:
                lines.append(f"static __typeof__(**lab_caches) lab_rooms[{LARGEST_CACHE + 1}];")
                make = f"{cache} = &lab_rooms[lab_size], {make}"
            alloc = f"if (!{cache}) {make}; return {cache} ? {self.alloc.name}({cache}{flags}) : 0;"
            free = f"{self.free.name}({cache}, lab_object{size});"
        lines.append(f"void *lab_object_alloc(unsigned long lab_size) {{ {alloc} }}")
        lines.append(f"void lab_object_free(void *lab_object, unsigned long lab_size) {{ {free} }}")
        return lines

    def init_calls(self) -> str:
        return " ".join(f"{name}();" for name in self.inits)

    def arguments(self) -> list[str]:
        """For main.c."""
        make_cache = self.cache_call("cache", "size", '"test"') if self.make_cache else ""
        traits = (
            "sized " * self.free_takes_size
            + "bound " * self.is_bound
            + "unstarted" * bool(self.possible_inits)
        )
        return [self.alloc.name, self.free.name, self.init_calls(), make_cache, self.manager, traits]


class Finder:
    def __init__(self, workshop: Workshop) -> None:
        self.workshop = workshop
        self.symbols = Symbols(workshop)

    def named(self, variable: str, name: str, fits: Callable[[Function], bool], shape: str) -> Function:
        if name not in self.symbols.defined:
            raise Failure(f"{variable}={name}: {self.workshop.source.name} defines no such function.")
        if not fits(self.symbols.defined[name]):
            raise Failure(f"{variable}={name}: the checker can call only {shape}.")
        return self.symbols.defined[name]

    def outermost(self, functions: Sequence[Function]) -> list[Function]:
        """Those that none of the others calls."""
        return [
            function
            for function in functions
            if function.name
            not in self.symbols.reached_from(other.name for other in functions if other != function)
        ]

    def choose(self, functions: Sequence[Function], usual: Sequence[str]) -> Function | None:
        ranked = [function for name in usual for function in functions if function.name == name]
        return next(iter(ranked + self.outermost(functions)), None)

    def find_alloc(self) -> Function | None:
        if name := os.environ.get("PMM_KMALLOC"):
            return self.named(
                "KMALLOC", name, lambda f: takes_size(f) or takes_cache(f), "void *f(size) or void *f(cache)"
            )
        managers = self.workshop.managers
        helpers = set().union(*(self.symbols.behind(name, "alloc_pages", "free_pages") for name in managers))
        like = [
            function
            for function in self.symbols.defined.values()
            if ALLOC_WORDS.match(function.name) and function.name not in helpers
        ]
        sure = [function for function in like if ABOUT_OBJECTS.search(function.name)]
        # In a file without a page manager there is nothing else that the others could be.
        for group, shape in product([sure] if managers else [sure, like], [takes_size, takes_cache]):
            if alloc := self.choose([function for function in group if shape(function)], USUAL_ALLOC):
                return alloc
        if unsure := [function.name for function in like if function.result.is_memory]:
            raise Unclear(f"{', '.join(unsure)} may be an object allocator. {HOW_TO_NAME}")
        return None

    def find_free(self, alloc: Function) -> Function:
        if name := os.environ.get("PMM_KFREE"):
            shape = "f(cache, object)" if takes_cache(alloc) else "f(object) or f(object, size)"
            return self.named("KFREE", name, lambda function: can_free_for(alloc, function), shape)
        like = [
            f for f in self.symbols.defined.values() if FREE_WORDS.match(f.name) and can_free_for(alloc, f)
        ]
        twin = re.sub("m?alloc(ate)?", "free", alloc.name)
        free = self.choose(like, [twin, *USUAL_FREE])
        if free is None:
            raise Unclear(f"No function that frees what {alloc.name} returns was found. {HOW_TO_NAME}")
        return free

    def find_make_cache(self, alloc: Function) -> Function | None:
        if not takes_cache(alloc):
            return None
        function = self.choose([f for f in self.symbols.defined.values() if can_make_cache_for(alloc, f)], [])
        if function is None:
            raise Unclear(f"No function that makes a cache for {alloc.name} was found. {HOW_TO_NAME}")
        return function

    def find_inits(self, alloc: Function) -> list[str]:
        if names := os.environ.get("PMM_KMALLOC_INIT", "").split():
            return [
                self.named("KMALLOC_INIT", name, lambda function: not function.parameters, "f(void)").name
                for name in names
                if names != ["none"]
            ]
        called_anyway = self.symbols.reached_from([alloc.name])
        for manager in self.workshop.managers:
            called_anyway |= self.symbols.behind(manager, "init", "init_memmap")
        like = [
            function
            for function in self.symbols.defined.values()
            if INIT_WORDS.match(function.name)
            and not function.parameters
            and function.name not in called_anyway
        ]
        return [function.name for function in self.outermost(like)]

    def find_possible_inits(self, alloc: Function) -> list[str]:
        """Functions without parameters that use the allocator's variables, but are not its tests."""
        used = self.symbols.reached_from([alloc.name])
        return [
            name
            for name, function in self.symbols.defined.items()
            if not function.parameters
            and name not in used
            and (reached := self.symbols.reached_from([name])) & used & self.symbols.variables
            and alloc.name not in reached
        ]

    def find_stand_ins(self) -> dict[str, str]:
        """Definitions, on the checker's own manager, of the page managers that the file calls."""
        stand_ins = {}
        for name in self.symbols.undefined - {"alloc_pages", "free_pages", "nr_free_pages"}:
            declaration = re.search(rf"struct\s+pmm_manager\s+{re.escape(name)}\s*;", self.workshop.text)
            if name in self.symbols.declared:
                stand_ins[name] = function_stand_in(self.symbols.declared[name])
            elif declaration or name.endswith("_pmm_manager"):
                stand_ins[name] = manager_stand_in(name)
        return {name: text for name, text in stand_ins.items() if text}

    def find(self) -> Allocator | None:
        alloc = self.find_alloc()
        if alloc is None:
            return None
        symbols, stand_ins = self.symbols, self.find_stand_ins()
        used = symbols.reached_from([alloc.name])
        own = [
            name
            for name in self.workshop.managers
            if not symbols.behind(name, "alloc_pages", "init") & stand_ins.keys()
        ]
        called = [name for name in own if symbols.slots.get((name, "alloc_pages")) in used]
        bound = called or ([] if used & {"alloc_pages", "pmm_manager", *stand_ins} else own)
        # A manager's init often sets up the caches too.
        sharing = [
            name
            for name in self.workshop.managers
            if symbols.behind(name, "init", "init_memmap") & used & symbols.variables
        ]
        managers = bound or sharing
        inits = self.find_inits(alloc)
        is_started = inits or managers or os.environ.get("PMM_KMALLOC_INIT")
        start = "#include <pmm.h>\nextern const struct pmm_manager ucore_supplier;\n"
        return Allocator(
            alloc,
            self.find_free(alloc),
            self.find_make_cache(alloc),
            inits,
            [] if is_started else self.find_possible_inits(alloc),
            managers[0] if managers else "",
            bool(bound),
            start + "\n".join(stand_ins.values()) + "\n" if stand_ins else "",
        )
