"""The predictor's sum of products, as vector instructions.

Numba unrolls a loop of fixed length into one long chain of additions, which takes as long as
all the rest of a sample.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from core.tracking.signal_model import ORDER


@intrinsic  # type: ignore[untyped-decorator]
def dot(_: Any, first: Any, second: Any, start: Any) -> Any:
    """The sum of `first[k] * second[start + k]` for k below `ORDER`. Both are contiguous."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        double = ir.DoubleType()
        vector = ir.VectorType(double, ORDER)

        def load(place: int, offset: Any) -> Any:
            data = context.make_array(signature.args[place])(
                context, builder, arguments[place]
            ).data
            return builder.load(
                builder.bitcast(builder.gep(data, [offset]), vector.as_pointer()), align=8
            )

        products = builder.fmul(load(0, ir.IntType(64)(0)), load(1, arguments[2]))
        kind = ir.FunctionType(double, [double, vector])
        add = cgutils.get_or_insert_function(
            builder.module, kind, f"llvm.vector.reduce.fadd.v{ORDER}f64"
        )
        return builder.call(add, [double(0), products], fastmath=("reassoc", "contract"))

    return types.float64(first, second, types.int64), generate
