"""Optimises and loads machine code for this processor, through llvmlite."""

import functools
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numba

# The name of a kernel's C function in its own code.
ENTRY = "fastbp_kernel"

# Each holds the memory of one kernel, which must last as long as the process.
_engines: list[Any] = []


class Processor(NamedTuple):
    triple: str
    name: str
    features: str


@functools.cache
def processor() -> Processor:
    """What the kernels are compiled for. Numba's settings can name another than the host."""
    features = numba.config.CPU_FEATURES
    if features is None:
        try:
            found = llvm.get_host_cpu_features()
        except RuntimeError:
            found = llvm.FeatureMap()
        if not numba.config.ENABLE_AVX:
            found.update({name: False for name in found if name.startswith("avx")})
        features = found.flatten()
    name = numba.config.CPU_NAME or llvm.get_host_cpu_name()
    return Processor(llvm.get_process_triple(), name, features)


def target_machine() -> Any:
    """With the settings of Numba's own just-in-time compiler."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple, name, features = processor()
    target = llvm.Target.from_triple(triple)
    relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(name, features, opt=3, reloc=relocation, jit=True)


# Making one ready to compile takes a while. An engine needs its own, since it takes ownership.
compiling_machine = functools.cache(target_machine)


def optimise(texts: list[str]) -> Any:
    """One module, from the LLVM code of a kernel and of Numba's functions that it calls."""
    module, *others = map(llvm.parse_assembly, texts)
    for other in others:
        module.link_in(other)
    # What is private and unused is dropped, and with it every mention of Numba's runtime.
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != ENTRY:
            value.linkage = "internal"
    module.verify()
    options = llvm.create_pipeline_tuning_options(speed_level=3)
    options.loop_vectorization, options.slp_vectorization = True, False
    passes = llvm.create_pass_builder(compiling_machine(), options)
    passes.getModulePassManager().run(module, passes)
    if any(function.name.startswith("NRT_") for function in module.functions):
        raise TypeError("a kernel cannot allocate memory, nor call a function that does")
    return module


def load(code: bytes, callees: dict[str, int]) -> int:
    """The address of a kernel's object code, given that of each symbol that it calls."""
    for symbol, address in callees.items():
        llvm.add_symbol(symbol, address)
    empty = llvm.parse_assembly("")
    empty.triple = processor().triple
    engine = llvm.create_mcjit_compiler(empty, target_machine())
    engine.remove_module(empty)  # or it would be compiled, which takes longer than the loading
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _engines.append(engine)
    return int(engine.get_function_address(ENTRY))
