"""Bounds against the index policy for two or three users, with a fitted plane in each cell.

`cells` subtracts one fixed slope from the value, and so loses the remaining gradient times a cell's
width in every slot. For patient users that loss is most of the interval. Here each cell subtracts
its own plane, fitted to the bound so far, and only the cells that matter are split.

    tree      the cells, which vary in size
    planes    a function that is affine in each cell, and how its gradients are fitted
    backup    the Bellman equation over whole cells
    refining  which cells to split, and which of the four bounds to work on

The proof, for an upper bound U on a value V; a lower bound is an upper bound on -V. Write v for the
tracked promises, d for the true discount and e for the policy's. In cell C,

    U(v) = offset[C] + g[C] . v.

The claim is that U >= V in every state after each of the four operations below. None of them
assumes anything about the gradients g, so a poor fit can widen the bound but never break it.

1. Start. g is 0, and the offset is the largest value in the cell of a known, monotone bound.
2. Split. Both halves keep the plane of the cell, so U does not change.
3. Refit. When g[C] becomes h, the offset rises by the largest (g[C] - h) . v in C. So U does not
   fall anywhere.
4. Sweep. Take any state v in C, and its successor w after one bit. The state belongs to a case of
   C, and w lies in a cell D that meets that case's range of successors (see `simplex`). Then

       d V(w) - g[C] . v  <=  d U(w) - g[C] . v  =  d (offset[D] + g[D] . w - g[C] . v / d).

   The last two terms are a sum over the axes of a w - b v. Along each axis, interval arithmetic
   gives ranges that contain v, w (within D) and the shift s = w - v / e. For any number m,

       a w - b v  =  (a - m) w + (m / e - b) v + m s,

   and each of the three terms is largest at an end of its range. This bounds the sum over the
   whole case, not just at its corners. We take the best of m = 0, a and b e, which solves that
   linear program. Call the result correction[case, bit, D], and let

       after[case, bit] = the largest offset[D] + correction[case, bit, D] over those cells D.

   The chances of the two bits sum to 1, and a choice's share and chances are constant in a case.
   So V(v) - g[C] . v is at most the Bellman equation's right side with `after` for the next values.
   Its maximum over the cases of C is a valid offset, and so is the smaller of that and the old one.

Every range is padded by far more than its rounding error, and the result by what the sweeps' own
rounding can add up to.
"""
