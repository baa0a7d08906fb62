"""From a kernel's source to machine code that stands alone.

numba only writes the LLVM assembly. Left to itself, it would optimise each callee once alone and
again in every caller. Here each is only tidied, and the whole is optimised once.
"""

import contextlib
import re
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
from numba import types

from contswarm.machine import target_machine
from contswarm.numerics.compiling.dispatchers import Source, dispatcher
from contswarm.numerics.compiling.entry import EntryWriter
from contswarm.numerics.compiling.loading import ENTRY, packed
from contswarm.numerics.compiling.memory import runtime
from contswarm.numerics.compiling.signatures import CODES, Form, NotStorable, example_of, name_of


def translate(source: Source, signature: Form) -> bytes:
    """One version of a kernel, as `load` takes it."""
    function = dispatcher(source, True)
    arguments = tuple(map(numba.typeof, example_of(signature)))
    function.compile(arguments)
    (result,) = (s.return_type for s in function.nopython_signatures if s.args == arguments)
    module = llvm.parse_assembly(function.inspect_llvm(arguments))
    (kernel,) = (f for f in module.functions if _is_defined(f) and f.linkage.name == "external")

    # A result that may be None is told by the status, unless it is part of a tuple.
    result = _form(result.type if isinstance(result, types.Optional) else result)
    entry = EntryWriter(kernel.name, signature, result, source.targetoptions.get("nogil", False))
    expected = ["ptr", "ptr", *(_opaque(field.type) for field in entry.fields)]
    if [_opaque(argument.type) for argument in kernel.arguments] != expected:
        raise NotStorable("this numba passes its arguments in another way")

    machine = target_machine(3)
    _link(module, entry.module)
    _link(module, runtime())
    _hide(module, lambda name: name == ENTRY)
    module.verify()
    builder = _pass_builder(machine, 3, source.has_long_loops)
    builder.getModulePassManager().run(module, builder)
    _check_independence(module)
    return packed(entry.symbols, machine.emit_object(module))


def _check_independence(module: Any) -> None:
    for function in module.functions:
        if function.is_declaration and function.name.startswith(("numba_", "NRT_")):
            raise NotStorable(f"it needs {function.name} from numba")
    if any(map(_is_address, module.global_variables)):
        raise NotStorable("it holds an address that is valid in one process only")


def _is_address(value: Any) -> bool:
    """numba keeps each in a variable that LLVM may drop if it is unused, but cannot inline."""
    return bool(value.linkage.name == "linkonce_any")


def _form(kind: Any) -> Form:
    kind = types.unliteral(kind)
    if isinstance(kind, types.Array):
        return "array", _form(kind.dtype)[1], kind.ndim, kind.layout, kind.mutable
    if isinstance(kind, types.Number | types.Boolean) and np.dtype(str(kind)).char in CODES:
        return "number", np.dtype(str(kind)).char
    if isinstance(kind, types.BaseTuple):
        return _tuple_form(kind)
    if isinstance(kind, types.Optional):
        return "optional", _form(kind.type)
    if kind == types.none:
        return ("none",)
    raise NotStorable(f"it returns a {kind}")


def _tuple_form(kind: Any) -> Form:
    name = name_of(kind.instance_class) if hasattr(kind, "instance_class") else ""
    return "tuple", name, (), tuple(map(_form, kind))


def _opaque(kind: Any) -> str:
    """The name of an LLVM type, whether or not this LLVM says what pointers point to."""
    return re.sub(r".*\*$", "ptr", str(kind))


def _is_defined(value: Any) -> bool:
    return not value.is_declaration


def _link(module: Any, addition: Any) -> None:
    addition.triple, addition.data_layout = module.triple, module.data_layout
    module.link_in(llvm.parse_assembly(str(addition)))


def _hide(module: Any, is_visible: Any) -> None:
    """Let LLVM inline, specialise or drop all other definitions."""
    for value in (*module.functions, *module.global_variables):
        if _is_defined(value) and not is_visible(value.name) and not _is_address(value):
            value.linkage = "internal"


def replace_numbas_passes() -> None:
    """For a compiler process. If numba ceases to call these, it is only slower."""
    machine = target_machine(3)

    def tidy(library: Any, module: Any) -> None:
        """Put variables in registers, and cancel pairs of counts, which hinder vectorising."""
        module.data_layout = str(machine.target_data)
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.add_instruction_combine_pass()
        passes.add_dead_code_elimination_pass()
        passes.add_refprune_pass()
        passes.run(module, _pass_builder(machine, 1))

    with contextlib.suppress(AttributeError):
        library: Any = numba.core.codegen.CPUCodeLibrary
        library._optimize_functions, library._optimize_final_module = tidy, lambda _: None


def _pass_builder(machine: Any, level: int, vectorises: bool = False) -> Any:
    options = llvm.create_pipeline_tuning_options(speed_level=level)
    options.loop_vectorization = options.loop_unrolling = vectorises
    options.slp_vectorization = False
    return llvm.create_pass_builder(machine, options)
