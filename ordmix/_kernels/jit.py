"""How the hot loops are compiled by numba, which turns Python into machine code through LLVM.

`jit` marks a kernel that Python calls, and `inner` a function that only compiled code calls. The
rest shortens the wait for the compiler and the cost of a call, and uses numba's internals for that.

Compiled code never allocates: callers pass in the arrays to fill. That lets numba leave out its
reference counting, which would double both the time to compile and the time to run.
"""

import gc
import hashlib
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm
import numba
import numpy as np
from numba import types
from numba.core import compiler, event
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.core.typing import signature
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
    raise ImportError(
        "ordmix's numeric code must be compiled, but NUMBA_DISABLE_JIT is set. Unset it."
    )

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Result = TypeVar("_Result")

# The machine code of each kernel for each set of argument types, as `bind` has looked it up.
_entry_points: dict[tuple[Any, ...], Callable[..., Any]] = {}

# Besides this one, the folders in which files may define compiled functions. A test checks it.
_OTHER_FOLDERS = ("_model/parameters", "_fitting/estimation")

# For each kernel that another process is compiling, whether that process still runs.
_compiled_elsewhere: dict[Callable[..., Any], Callable[[], bool]] = {}
_POLLING_SECONDS = 0.05

_OPTIONS: dict[str, Any] = {
    "nogil": True,  # kernels run side by side on threads
    "error_model": "numpy",  # a division by zero gives infinity or NaN, and raises nothing
    # Sums may be reordered and fused so that they vectorise; NaN and infinity keep their meaning.
    "fastmath": {"reassoc", "contract", "nsz"},
    "no_cfunc_wrapper": True,
    "_nrt": False,  # no reference counting
}


@cache
def _source_digest() -> str:
    """Return a hash of all the source that compiled code can inline, to key the cache on.

    numba itself looks only at the caller's file, and would miss an edit to an inlined function.
    """
    package = Path(__file__).parent.parent
    digest = hashlib.sha256()
    for folder in ("_kernels", *_OTHER_FOLDERS):
        for path in sorted((package / folder).rglob("*.py")):
            source = path.read_bytes()
            if folder == "_kernels" or b"@jit" in source or b"@inner" in source:
                digest.update(source)
    return digest.hexdigest()[:12]


class _CompilationNotice(event.Listener):
    """Tells the user, once, why there is a wait. Loading from the cache raises no event."""

    printed = False

    def on_start(self, compilation: Any) -> None:
        if not self.printed and compilation.data["dispatcher"].__module__.startswith("ordmix."):
            self.printed = True
            print("ordmix: compiling its numeric code; later runs reuse it.", file=sys.stderr)

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _CompilationNotice())


class _Library(JITCodeLibrary):
    """A unit of compiled code that is optimised with fewer passes than numba's, to save time."""

    def _passes(self) -> Any:
        tuning = llvm.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_unrolling = False  # the loops are short, so it would only slow them
        tuning.loop_vectorization = True
        return llvm.create_pass_builder(self.codegen._tm, tuning)

    def _optimize_functions(self, module: Any) -> None:
        """Tidy the code as it is added, with three cheap passes."""
        module.data_layout = self.codegen._data_layout
        manager = llvm.create_new_module_pass_manager()
        manager.add_sroa_pass()  # keep variables in registers
        manager.add_simplify_cfg_pass()  # merge needless branches
        manager.add_aggressive_dce_pass()  # remove dead code
        manager.run(module, self._passes())

    def _optimize_final_module(self) -> None:
        passes = self._passes()
        passes.getModulePassManager().run(self._final_module, passes)


class _Compiler(compiler.Compiler):
    """numba's compiler, made to put its code in a `_Library`."""

    def define_pipelines(self) -> Any:
        self.state.library = _Library(self.state.targetctx.codegen(), self.state.func_id.func_name)
        self.state.library.enable_object_caching()
        return super().define_pipelines()

    def compile_extra(self, function: Any) -> Any:
        was_collecting = gc.isenabled()
        gc.disable()  # collecting the compiler's many small objects only takes time
        try:
            return super().compile_extra(function)
        finally:
            if was_collecting:
                gc.enable()


class _Cache(FunctionCache):
    """numba's store of machine code, made to load it without first setting up the compiler.

    That takes a quarter of a second, and only code that counts references needs any of it.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Return the stored code, or None. If another process is compiling it, wait for that."""
        is_running = _compiled_elsewhere.get(self._py_func, lambda: False)
        while True:
            may_come = is_running()
            with self._guard_against_spurious_io_errors():
                if loaded := self._load_overload(sig, target_context):
                    return loaded
            if not may_come:
                return None
            time.sleep(_POLLING_SECONDS)


def jit(function: _Function) -> _Function:
    """Compile a function that Python calls, and keep the result on disk."""
    function.__qualname__ += f"_{_source_digest()}"  # the cache's files are named after it
    kernel: Any = numba.njit(function, pipeline_class=_Compiler, **_OPTIONS)
    with suppress(RuntimeError):  # numba found no folder that it may write to
        kernel._cache = _Cache(function)
    return cast(_Function, kernel)


def must_compile(function: Any) -> bool:
    """Return whether a kernel is neither loaded nor cached, and there is a cache to put it in."""
    if not hasattr(function, "stats") or function.signatures or not function.stats.cache_path:
        return False
    return not any(Path(function.stats.cache_path).glob(f"*{function.__qualname__}*.nbi"))


def expect_from_elsewhere(kernel: Any, is_running: Callable[[], bool]) -> None:
    """Let a kernel wait for another process to put it in the cache, for as long as that runs."""
    _compiled_elsewhere[kernel.py_func] = is_running


def declare(function: Any, result: Callable[..., Any]) -> None:
    """Tell numba that compiled code may call ``function``, and what type a call has.

    ``result`` takes the types of the arguments, and returns that of the result. It returns None
    for arguments that this declaration does not cover.
    """

    class Template(AbstractTemplate):
        key = function

        def generic(self, arguments: Any, _: Any) -> Any:
            argument_types = tuple(map(types.unliteral, arguments))  # the constant 1 is any integer
            result_type = result(*argument_types)
            if result_type is None:
                return None
            return signature(result_type, *argument_types)

    infer_global(function, types.Function(Template))


class _Inlined(_Library):
    """Code that is optimised and made executable only inside its callers, which saves a wait."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def inner(function: _Function) -> _Function:
    """Compile a function that only compiled code calls; it is cached inside its callers.

    It is always inlined. Otherwise the process that compiles it would call another copy than later
    processes do, and their results would differ in the last digits.
    """

    @cache
    def compiled(*argument_types: Any) -> Any:
        """Translate the function for these types, leaving machine code to its callers."""
        flags: Any = compiler.Flags()
        cpu_target.options.parse_as_flags(flags, _OPTIONS)
        flags.forceinline = True
        flags.no_compile = True
        flags.no_cpython_wrapper = True
        return compiler.compile_extra(
            cpu_target.typing_context,
            cpu_target.target_context,
            function,
            argument_types,
            return_type=None,
            flags=flags,
            locals={},
            library=_Inlined(cpu_target.target_context.codegen(), function.__name__),
        )

    @lower_builtin(function, types.VarArg(types.Any))
    def emit_call(context: Any, builder: Any, call: Any, values: Any) -> Any:
        """Link the function's code into a caller, and call it there."""
        callee = compiled(*call.args)
        context.add_linking_libs([callee.library])
        return context.call_internal(builder, callee.fndesc, call, values)

    declare(function, lambda *argument_types: compiled(*argument_types).signature.return_type)
    return function


def bind(function: Callable[..., _Result], *arguments: Any) -> Callable[[], _Result]:
    """Return a kernel tied to arguments whose contents change but whose types do not.

    numba works out the types anew on every ordinary call, and that takes longer than the small
    kernels themselves.
    """
    key = (function, *map(_type_key, arguments))
    if key not in _entry_points:
        compile_for = getattr(function, "compile", lambda _: function)  # plain if JIT is disabled
        _entry_points[key] = compile_for(tuple(map(numba.typeof, arguments)))
    return partial(_entry_points[key], *arguments)


def _type_key(value: Any) -> Any:
    """Return what decides the type that numba gives ``value``. This is quicker than asking it."""
    if isinstance(value, tuple):
        return (type(value), *map(_type_key, value))
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.c_contiguous, value.flags.writeable
    return type(value)
