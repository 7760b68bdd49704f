"""How a function becomes a kernel. All use of Numba's private parts is here.

Called from Python, a kernel is machine code that contains all that it calls. Called from another
kernel it is only bitcode, to be linked in: Numba would also make machine code and a wrapper for
Python, at every level of the calls, and neither would ever run.
"""

# mypy: disable-error-code="no-untyped-call, attr-defined"

import copy
import hashlib
import itertools
import pickle
import secrets
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding as llvm
from numba.core import bytecode, caching, codegen, compiler, serialize, types, typing

from service.numerics import kernel_cache
from service.numerics.fingerprints import fingerprint

IS_JIT_DISABLED = bool(vars(numba.config)["DISABLE_JIT"])  # Then there is nothing to compile.

# The cache's files that this process has run, each with the source of its kernel.
files_in_use: dict[str, Path] = {}

# Numba numbers its symbols from 1, and those of several processes meet in one cache.
bytecode.FunctionIdentity._unique_ids = itertools.count(secrets.randbits(48))

Arguments = tuple[Any, ...]  # Numba's types.


def to_kernel(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    if IS_JIT_DISABLED:
        return function
    kernel_cache.preferred_directory()  # The CPU must be chosen before Numba first looks at it.
    dispatcher: Any = numba.njit(**options)(function)
    files = _Files(function)
    callee = _Callee(dispatcher, files)
    dispatcher._cache = _MachineCodeCache(files)
    dispatcher.get_call_template, dispatcher.get_overload = callee.template, callee.key
    return dispatcher


class _Files:
    """One kernel's files in the cache."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.source = Path(function.__code__.co_filename)
        self._stem = f"{function.__module__}-{fingerprint(self.source)}/{function.__name__}"

    def name(self, arguments: Arguments, suffix: str) -> str:
        signature = hashlib.sha256(repr([*map(_layout, arguments)]).encode()).hexdigest()[:16]
        return f"{self._stem}-{signature}.{suffix}"


def _layout(kind: Any) -> object:
    """Numba's name for a named tuple omits its fields, which may be defined in any module."""
    if isinstance(kind, types.BaseNamedTuple):
        named = kind.instance_class
        return named.__module__, named.__qualname__, named._fields, [*map(_layout, kind.types)]
    return [*map(_layout, kind.types)] if isinstance(kind, types.BaseTuple) else str(kind)


def _load(name: str) -> Any:
    content = kernel_cache.read(name)
    return content and pickle.loads(content)


class _MachineCodeCache(caching.NullCache):
    def __init__(self, files: _Files) -> None:
        self._files = files

    def load_overload(self, sig: Arguments, target_context: Any) -> Any:
        target_context.refresh()
        if stored := _load(name := self._files.name(sig, "code")):
            files_in_use[name] = self._files.source
            return compiler.CompileResult._rebuild(target_context, *stored)
        return None

    def save_overload(self, sig: Arguments, cres: Any) -> None:
        if cres.library.has_dynamic_globals:  # Addresses, which hold only in this process.
            print(f"{cres.fndesc.qualname} reads a large global array", file=sys.stderr)
            return
        kernel_cache.write(name := self._files.name(sig, "code"), serialize.dumps(cres._reduce()))
        files_in_use[name] = self._files.source


class _Bitcode(codegen.JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        """Left to the kernel that Python calls, or each level would do all those below it again."""

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class _BitcodeCompiler(compiler.Compiler):
    def __init__(self, typing: Any, target: Any, _: Any, *others: Any) -> None:
        super().__init__(typing, target, _Bitcode(target.codegen(), "callee"), *others)
        self.state.flags.no_compile = self.state.flags.no_cpython_wrapper = True


class _Callee:
    """A kernel as other kernels see it."""

    def __init__(self, dispatcher: Any, files: _Files) -> None:
        self._dispatcher, self._files = dispatcher, files
        self._compiler = copy.copy(dispatcher._compiler)
        self._compiler.pipeline_class = _BitcodeCompiler
        self._signatures: dict[Arguments, Any] = {}

    def key(self, arguments: Arguments) -> object:
        return self, tuple(arguments)

    def template(self, args: Arguments, kws: dict[str, Any]) -> Any:
        parameters, args = self._compiler.fold_argument_types(args, kws)
        # Left alone, Numba compiles a callee anew for each constant and each width of integer.
        args = tuple(
            types.int64 if isinstance(a, types.Integer) else types.unliteral(a) for a in args
        )
        if args not in self._signatures:
            self._signatures[args], description, library = self._load_or_compile(args)
            self._dispatcher.targetctx.insert_user_function(self.key(args), description, [library])
        name = self._dispatcher.__name__
        template = typing.make_concrete_template(name, name, [self._signatures[args]])
        return template, parameters, args, {}

    def _load_or_compile(self, arguments: Arguments) -> tuple[Any, Any, Any]:
        name = self._files.name(arguments, "bitcode")
        if stored := _load(name):
            signature, description, bitcode = stored
            library = _Bitcode(self._dispatcher.targetctx.codegen(), "callee")
            library._final_module = llvm.parse_bitcode(bitcode)
            library._finalize_final_module()
            return signature, description, library
        with self._dispatcher._compiling_counter:
            result = self._compiler.compile(arguments, None)
        description, library = result.fndesc, result.library
        description.typemap = description.calltypes = None
        if not library.has_dynamic_globals:
            stored = result.signature, description, library._final_module.as_bitcode()
            kernel_cache.write(name, serialize.dumps(stored))
        return result.signature, description, library
