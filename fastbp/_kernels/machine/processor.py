"""Chooses the processor to compile for, and optimises and loads its code, through llvmlite."""

import ctypes
import functools
import importlib
import os
import sys
from types import ModuleType
from typing import NamedTuple

import llvmlite.binding as llvm

# The name of a kernel's C function in its own code.
ENTRY = "fastbp_kernel"


class Processor(NamedTuple):
    name: str
    features: str  # as LLVM writes them: "+avx2,-avx512f"

    def missing_from(self, host: dict[str, bool]) -> list[str]:
        """Return the features that the host lacks.

        LLVM does not list a feature that every processor of the architecture has.
        """
        needed = [each[1:] for each in self.features.split(",") if each.startswith("+")]
        return [name for name in needed if not host.get(name, True)]


_V2 = "+cx16,+popcnt,+sahf,+sse3,+sse4.1,+sse4.2,+ssse3"
_V3 = f"{_V2},+avx,+avx2,+bmi,+bmi2,+f16c,+fma,+lzcnt,+movbe,+xsave"
_V4 = f"{_V3},+avx512bw,+avx512cd,+avx512dq,+avx512f,+avx512vl"
_ARM = [Processor("generic", "+neon")]
_LEVELS = {
    "x86_64": [Processor("x86-64-v4", _V4), Processor("x86-64-v3", _V3)],
    "aarch64": _ARM,
    "arm64": _ARM,
}
ARCHITECTURE = llvm.get_process_triple().partition("-")[0]
# The common processors of this architecture, best first. A wheel holds the kernels for each.
LEVELS = _LEVELS.get(ARCHITECTURE, [])

_TARGET_VARIABLES = "NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES", "NUMBA_ENABLE_AVX"
# Numba turns AVX off by default under these names. Virtual machines give them to newer processors.
_NAMES_WITHOUT_AVX = "corei7-avx", "core-avx-i", "sandybridge", "ivybridge", "nocona"
_MATH_FUNCTIONS = (
    "acos acosh asin asinh atan atan2 atanh cbrt ceil cos cosh erf erfc exp exp2 expm1 floor fma "
    "fmod log log10 log1p log2 pow rint round sin sinh sqrt tan tanh trunc"
)


def numba_config() -> ModuleType | None:
    """Return Numba's settings, or None if it is not imported and nobody has set any of them."""
    is_set = any(name in os.environ for name in _TARGET_VARIABLES)
    if is_set or sys.modules.get("numba") or os.path.isfile(".numba_config.yaml"):
        return importlib.import_module("numba").config
    return None


def _host_features() -> llvm.FeatureMap:
    try:
        return llvm.get_host_cpu_features()
    except RuntimeError:
        return llvm.FeatureMap()


def _as_numba_would(config: ModuleType) -> Processor:
    features = config.CPU_FEATURES
    if features is None:
        found = _host_features()
        if not config.ENABLE_AVX:
            found.update({name: False for name in found if name.startswith("avx")})
        features = found.flatten()
    return Processor(config.CPU_NAME or llvm.get_host_cpu_name(), features)


def _user_turned_avx_off(config: ModuleType) -> bool:
    """Return whether AVX is off by the user's choice, and not by Numba's own default."""
    if config.ENABLE_AVX:
        return False
    if config.ENABLE_AVX is not False:  # Numba reads a variable or its file as an integer
        return True
    return llvm.get_host_cpu_name() not in _NAMES_WITHOUT_AVX and config._os_supports_avx()


def _user_chose_a_processor(config: ModuleType) -> bool:
    return bool(config.CPU_NAME) or config.CPU_FEATURES is not None or _user_turned_avx_off(config)


@functools.cache
def processor() -> Processor:
    """Return the processor to compile for.

    That is the one that the user chose in Numba's settings, or else the best of `LEVELS` that the
    host can run, or else the host itself.
    """
    config = numba_config()
    host = _host_features()
    if config and _user_chose_a_processor(config):
        return _as_numba_would(config)
    if host or ARCHITECTURE != "x86_64":  # an x86 host that lists no features may lack any of them
        for level in LEVELS:
            if not level.missing_from(host):
                return level
    if host.get("avx"):  # Numba knows which early processors are better off without it
        return _as_numba_would(importlib.import_module("numba").config)
    return Processor(llvm.get_host_cpu_name(), host.flatten())


def target_machine() -> llvm.TargetMachine:
    """Make LLVM's code generator, with the settings of Numba's own just-in-time compiler."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name, features = processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(name, features, opt=3, reloc=relocation, jit=True)


# Making one ready to compile takes a while. An engine needs its own, since it takes ownership.
compiling_machine = functools.cache(target_machine)


def optimise(texts: list[str]) -> llvm.ModuleRef:
    """Join and optimise the LLVM code of a kernel and of Numba's functions that it calls."""
    module, *others = map(llvm.parse_assembly, texts)
    for other in others:
        module.link_in(other)
    # What is private and unused is dropped, and with it every mention of Numba's runtime.
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != ENTRY:
            value.linkage = "internal"
    module.verify()
    options = llvm.create_pipeline_tuning_options(speed_level=3)
    options.loop_vectorization = True
    options.slp_vectorization = False
    passes = llvm.create_pass_builder(compiling_machine(), options)
    passes.getModulePassManager().run(module, passes)
    if any(function.name.startswith("NRT_") for function in module.functions):
        raise TypeError("a kernel cannot allocate memory, nor call a function that does")
    for function in module.functions:
        if function.name.startswith("numba_"):
            raise TypeError(f"a kernel cannot call {function.name}, since it runs without Numba")
    return module


@functools.cache
def _engine() -> llvm.ExecutionEngine:
    """Make the engine, which holds the code of every kernel for as long as the process lasts."""
    if missing := processor().missing_from(_host_features()):
        raise ValueError(
            f"NUMBA_CPU_FEATURES asks for {', '.join(missing)}, which this processor lacks; "
            "remove them, or unset the variable"
        )
    if sys.platform == "win32":  # LLVM might otherwise take these from an older C library
        library = ctypes.CDLL("ucrtbase")
        for name in _MATH_FUNCTIONS.split():
            for typed in (name, f"{name}f"):
                llvm.add_symbol(typed, ctypes.cast(library[typed], ctypes.c_void_p).value)
    empty = llvm.parse_assembly("")
    empty.triple = llvm.get_process_triple()
    engine = llvm.create_mcjit_compiler(empty, target_machine())
    engine.remove_module(empty)  # or it would be compiled, which takes longer than the loading
    return engine


def _check_executable_memory() -> None:
    """LLVM does not report that it was refused executable memory, and the first call crashes."""
    try:
        llvm.check_jit_execution()
    except OSError as error:
        raise OSError(
            error.errno,
            "fastbp cannot load its kernels, because this process may not allocate executable "
            "memory. Allow that in the policy that forbids it, such as systemd's "
            "MemoryDenyWriteExecute, SELinux's execmem, or the hardened runtime of a Mac app",
        ) from None


def load(code: bytes, callees: dict[str, int]) -> int:
    """Load a kernel's object code and return its address, given that of each symbol it calls."""
    _check_executable_memory()
    engine = _engine()
    for symbol, address in callees.items():
        llvm.add_symbol(symbol, address)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return int(engine.get_function_address(ENTRY))  # which names the latest to be added
