"""The surface flux of a run, by L. Tao and A. Scrinzi, New J. Phys. 14, 013021 (2012).

Beyond the surface an electron is a sum of Volkov waves χ_k = (2π)^(−d/2) exp(i (k + A)·r − iΦ),
where Φ′ = (k + A)²/2m + V. The amplitude of each changes only by what crosses the surface:

    b(k) = (i/2m) ∫ dt ∮ dS (ψ ∂χ*/∂n − χ* ∂ψ/∂n).

With ψ = exp(iA·r) u, the integrand is exp(iΦ) (u ∂w/∂n − w Du). Here w = (2π)^(−d/2) exp(−ik·r)
does not depend on the time, and Du = ∂u/∂n + 2i A·n u. So u and Du on the surface, the *value* and
the *slope*, are all that a run must keep.
"""
