"""Operators that are measured, and the right-hand side that brings a function into the basis."""

from collections.abc import Callable

from ufl import Form, Measure, SpatialCoordinate, as_vector, dot, grad, inner
from ufl.core.expr import Expr


def inverse_mass(psi: Expr, phi: Expr, mu: Expr, dx: Measure) -> Form:
    """Inverse mass μ = m⁻¹, ∫ μ ψ φ*. Its mean is the total of the dipole sum rule."""
    return mu * inner(psi, phi) * dx


def velocity(psi: Expr, phi: Expr, inverse_mass: Expr, direction: Expr, dx: Measure) -> Form:
    """Velocity along a unit vector e, −(i/2) ∫ m⁻¹ (φ* ∂ψ − ψ ∂φ*), with ∂ = e·∇.

    This is i[H, e·r]. Sharing the derivative between ψ and φ keeps it Hermitian for any mass.
    """
    d_psi, d_phi = dot(direction, grad(psi)), dot(direction, grad(phi))
    return -0.5j * inverse_mass * (inner(d_psi, phi) - inner(psi, d_phi)) * dx


def commutator(
    psi: Expr, phi: Expr, term: Callable[..., Form], direction: Expr, dx: Measure
) -> Form:
    """[A, e·r] for the form of any term A. That term adds i times this to the velocity."""
    x = dot(direction, SpatialCoordinate(dx.ufl_domain()))
    return term(x * psi, phi, dx) - term(psi, x * phi, dx)


def angular_momentum(psi: Expr, phi: Expr, dx: Measure) -> Form:
    """L_z, −(i/2) ∫ (φ* ∂ψ − ψ ∂φ*), with ∂ = x ∂/∂y − y ∂/∂x.

    Sharing the derivative keeps it Hermitian at a Neumann wall, and on curved cells, where the
    quadrature is not exact.
    """
    r = SpatialCoordinate(dx.ufl_domain())
    d_psi, d_phi = (r[0] * f.dx(1) - r[1] * f.dx(0) for f in (psi, phi))
    return -0.5j * (inner(d_psi, phi) - inner(psi, d_phi)) * dx


def coupling(psi: Expr, phi: Expr, f: Expr, on_psi: Expr, on_phi: Expr, dx: Measure) -> Form:
    """The general first-order term ∫ f (Aψ) (Bφ)*, of which Ehrenfest's force is a sum.

    `on_psi` and `on_phi` are unit vectors that pick A and B from (1, ∂/∂x, ∂/∂y, ∂/∂z).
    """
    A_psi = dot(on_psi, as_vector([psi, *grad(psi)]))
    B_phi = dot(on_phi, as_vector([phi, *grad(phi)]))
    return f * inner(A_psi, B_phi) * dx


def source(phi: Expr, f: Expr, dx: Measure) -> Form:
    """∫ f φ*. Solving M c = this gives the member of the basis that is closest to f."""
    return inner(f, phi) * dx
