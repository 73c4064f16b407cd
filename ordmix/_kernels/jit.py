"""The compiler settings that every hot loop shares.

Compiled code never allocates: callers pass in the arrays to fill. That lets numba leave out its
reference counting, which would double both the time to compile and the time to run.
"""

import hashlib
import sys
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm
import numba
import numpy as np
from numba import types
from numba.core import compiler, event
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.core.typing import signature
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Result = TypeVar("_Result")

_entry_points: dict[tuple[Any, ...], Callable[..., Any]] = {}

# Sums may be reordered and fused so that they vectorise; NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "no_cfunc_wrapper": True,
    "_nrt": False,
}


@cache
def _source_digest() -> str:
    """Of all that compiled code can inline. numba itself looks only at the caller's file."""
    package, digest = Path(__file__).parent.parent, hashlib.sha256()
    for path in sorted(package.rglob("*.py")):
        source = path.read_bytes()
        if path.parent.name == "_kernels" or b"ordmix._kernels.jit import" in source:
            digest.update(source)
    return digest.hexdigest()[:12]


class _Notice(event.Listener):
    """Explains the wait, once. Loading from the cache raises no event."""

    said = False

    def on_start(self, compilation: Any) -> None:
        if not self.said and compilation.data["dispatcher"].__module__.startswith("ordmix."):
            self.said = True
            print("ordmix: compiling its numeric code; later runs reuse it.", file=sys.stderr)

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _Notice())


class _Library(JITCodeLibrary):
    """With fewer passes than numba's. The loops are short, so unrolling would slow them too."""

    def _passes(self) -> Any:
        tuning = llvm.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_unrolling, tuning.loop_vectorization = False, True
        return llvm.create_pass_builder(self.codegen._tm, tuning)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout, manager = (
            self.codegen._data_layout,
            llvm.create_new_module_pass_manager(),
        )
        manager.add_sroa_pass()
        manager.add_simplify_cfg_pass()
        manager.add_aggressive_dce_pass()
        manager.run(module, self._passes())

    def _optimize_final_module(self) -> None:
        passes = self._passes()
        passes.getModulePassManager().run(self._final_module, passes)


class _Compiler(compiler.Compiler):
    def define_pipelines(self) -> Any:
        self.state.library = _Library(self.state.targetctx.codegen(), self.state.func_id.func_name)
        self.state.library.enable_object_caching()
        return super().define_pipelines()


def jit(function: _Function) -> _Function:
    """Compile a function that Python calls, and keep the result on disk."""
    function.__qualname__ += f"_{_source_digest()}"  # the cache's files are named after it
    compile_with = partial(numba.njit, function, pipeline_class=_Compiler, **_OPTIONS)
    try:
        return cast(_Function, compile_with(cache=True))
    except RuntimeError:  # numba found no folder that it may write to
        return cast(_Function, compile_with())


def must_compile(function: Any) -> bool:
    """Whether it is neither loaded nor in the cache, and there is a cache to put it in."""
    if not hasattr(function, "stats") or function.signatures or not function.stats.cache_path:
        return False
    return not any(Path(function.stats.cache_path).glob(f"*{function.__qualname__}*.nbi"))


def declare(function: Any, result: Callable[..., Any]) -> None:
    """``result`` gives the type of a call from those of its arguments, or None to decline."""

    class Template(AbstractTemplate):
        key = function

        def generic(self, arguments: Any, _: Any) -> Any:
            kinds = tuple(map(types.unliteral, arguments))
            return None if (kind := result(*kinds)) is None else signature(kind, *kinds)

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
    def compiled(*kinds: Any) -> Any:
        contexts = cpu_target.typing_context, cpu_target.target_context
        flags: Any = compiler.Flags()
        cpu_target.options.parse_as_flags(flags, _OPTIONS)
        flags.forceinline = flags.no_compile = flags.no_cpython_wrapper = True
        library = _Inlined(contexts[1].codegen(), function.__name__)
        return compiler.compile_extra(*contexts, function, kinds, None, flags, {}, library)

    @lower_builtin(function, types.VarArg(types.Any))
    def _(context: Any, builder: Any, called: Any, values: Any) -> Any:
        own = compiled(*called.args)
        context.add_linking_libs([own.library])
        return context.call_internal(builder, own.fndesc, called, values)

    declare(function, lambda *kinds: compiled(*kinds).signature.return_type)
    return function


def bind(function: Callable[..., _Result], *arguments: Any) -> Callable[[], _Result]:
    """A compiled function tied to arguments whose contents change but whose types do not.

    numba works out the types anew on every ordinary call, and that takes longer than the small
    kernels themselves.
    """
    key = (function, *map(_type_key, arguments))
    if key not in _entry_points:
        compile_for = getattr(function, "compile", lambda _: function)  # plain if JIT is disabled
        _entry_points[key] = compile_for(tuple(map(numba.typeof, arguments)))
    return partial(_entry_points[key], *arguments)


def _type_key(value: Any) -> Any:
    if isinstance(value, tuple):
        return (type(value), *map(_type_key, value))
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.c_contiguous, value.flags.writeable
    return type(value)
