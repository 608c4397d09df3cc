# SPDX-License-Identifier: GPL-3.0-or-later
"""Counting the real multiplications that our own code performs on arrays, as it runs.

A formula would miss what an adaptive receiver decides to do. So, as pytest does for `assert`, the modules are
compiled again with each product and each library call passing through a counter. The results do not change.

A division counts as a multiplication. Sums, comparisons and functions that hardware looks up in a table, such
as exp, log, sqrt and angle, count nothing.
"""

import ast
import importlib
import inspect
import math
import operator
import threading
from collections.abc import Callable, Iterator
from functools import cache
from types import CodeType, FunctionType
from typing import Any, TypeVar

import numpy as np
import scipy.fft

from .. import _kernel
from ..waveform.operations import transform

Result = TypeVar("Result")

_PACKAGE = __name__.rsplit(".", 2)[0]
_OPERATORS = {ast.Mult: "mul", ast.Div: "truediv", ast.MatMult: "matmul", ast.Pow: "pow"}
_LIBRARIES = ("np", "scipy", "_kernel")
_LOCK, _OWN = threading.Lock(), threading.local()


def _parts(*values: Any) -> int:
    """The real multiplications in one product of these."""
    return math.prod(2 if np.iscomplexobj(value) else 1 for value in values)


def _transforms(result: Any, values: Any, *_: Any, axis: int = -1, **__: Any) -> float:
    size = result.shape[axis]
    return float(result.size / size * transform(size) * _parts(values) / 2)


def _quotients(result: Any, above: Any, below: Any) -> float:
    """Each complex divisor is first inverted: its squared size, and two divisions by that."""
    return float(result.size * _parts(above, below) + 4 * np.size(below) * np.iscomplexobj(below))


def _sums_of_products(result: Any, left: Any, right: Any, **_: Any) -> float:
    return float(np.size(result) * np.shape(left)[-1] * _parts(left, right))


def _products(result: Any, left: Any, right: Any, **_: Any) -> float:
    return float(np.size(result) * _parts(left, right))


def _solutions(result: Any, matrix: Any, right: Any) -> float:
    return float(
        (matrix.size * matrix.shape[-1] / 3 + result.size * matrix.shape[-1]) * _parts(matrix, right)
    )


# Each takes the result, and then the arguments.
_COSTS: dict[Any, Callable[..., float]] = {
    **dict.fromkeys((operator.mul, operator.imul, np.multiply, np.outer), _products),
    **dict.fromkeys((operator.truediv, operator.itruediv), _quotients),
    **dict.fromkeys((operator.matmul, operator.imatmul, np.dot), _sums_of_products),
    **dict.fromkeys((scipy.fft.fft, scipy.fft.ifft, scipy.fft.dct, scipy.fft.idct, np.fft.ifft), _transforms),
    operator.pow: lambda result, base, to: np.size(result) * _parts(base, base) * bool(np.all(to == 2)),
    np.abs: lambda result, values: 2 * np.size(values) * np.iscomplexobj(values),
    np.vdot: lambda result, left, right: np.size(left) * _parts(left, right),
    np.einsum: lambda result, _, left, right: max(left.size, right.size) * _parts(left, right),
    np.linalg.norm: lambda result, values, **_: np.size(values) * _parts(values),
    np.linalg.solve: _solutions,
    np.interp: lambda result, *_: np.size(result) * _parts(result),
    # A bank of two weights only picks samples.
    _kernel.resample: lambda result, _, bank, *__: 2 * result.size * bank.shape[1] * (bank.shape[1] > 2),
    _kernel.mix_streams: lambda result, _, beams, *__: 4 * result.size * len(beams),
    _kernel.compare: lambda result, symbols, *_: 8 * symbols.size,
}


def _called(function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
    result = function(*arguments, **keywords)
    if hasattr(_OWN, "total") and function in _COSTS and any(map(np.ndim, arguments)):
        _OWN.total += float(_COSTS[function](result, *arguments, **keywords))
    return result


def _operated(name: str, left: Any, right: Any) -> Any:
    function = getattr(operator, name)
    on_arrays = isinstance(left, np.ndarray) or isinstance(right, np.ndarray)
    return _called(function, left, right) if on_arrays else function(left, right)


class _Rewriter(ast.NodeTransformer):
    """a * b becomes _operated("mul", a, b), and np.vdot(a, b) becomes _called(np.vdot, a, b)."""

    @staticmethod
    def _through(name: str, *arguments: ast.expr) -> ast.Call:
        return ast.Call(ast.Name(name, ast.Load()), list(arguments), [])

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if (name := _OPERATORS.get(type(node.op))) is None:
            return node
        return self._through("_operated", ast.Constant(name), node.left, node.right)

    def visit_AugAssign(self, node: ast.AugAssign) -> ast.AST:
        if (name := _OPERATORS.get(type(node.op))) is None:
            return self.generic_visit(node)
        before = ast.parse(ast.unparse(node.target), mode="eval").body
        value = self._through("_operated", ast.Constant("i" + name), before, self.visit(node.value))
        return ast.Assign([node.target], value)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.func, ast.Attribute) and ast.unparse(node.func).split(".")[0] in _LIBRARIES:
            return ast.Call(ast.Name("_called", ast.Load()), [node.func, *node.args], node.keywords)
        return node


def _codes(code: CodeType) -> Iterator[CodeType]:
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield inner
            yield from _codes(inner)


@cache
def _counting_codes(name: str) -> dict[FunctionType, CodeType]:
    """For each of a module's functions and methods. Properties and cached functions make constants."""
    module = importlib.import_module(f"{_PACKAGE}.{name}")
    tree = ast.fix_missing_locations(_Rewriter().visit(ast.parse(inspect.getsource(module))))
    codes = {(one.co_name, one.co_firstlineno): one for one in _codes(compile(tree, name, "exec"))}
    vars(module).update(_called=_called, _operated=_operated)
    members = list(vars(module).values())
    members += [one for kind in members if isinstance(kind, type) for one in vars(kind).values()]
    functions = [getattr(one, "__func__", one) for one in members]
    return {
        one: codes[one.__code__.co_name, one.__code__.co_firstlineno]
        for one in functions
        if isinstance(one, FunctionType) and one.__code__.co_filename == module.__file__
    }


def counted(work: Callable[[], Result], modules: tuple[str, ...]) -> tuple[Result, float]:
    """What `work` returns, and the real multiplications that it took in these modules of the package."""
    with _LOCK:
        counting = {function: code for name in modules for function, code in _counting_codes(name).items()}
        plain = {function: function.__code__ for function in counting}
        _OWN.total = 0.0
        try:
            for function, code in counting.items():
                function.__code__ = code
            return work(), _OWN.total
        finally:
            del _OWN.total
            for function, code in plain.items():
                function.__code__ = code
