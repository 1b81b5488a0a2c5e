"""The absorbing gases. Everything else loops over this table."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Gas:
    name: str
    hitran_molecule: int
    # Mole fraction for self-broadening; None for water, whose fraction is an axis of the table.
    self_fraction: float | None
    # HITRAN's numbers and the names of the minor isotopologues that absorb enough to matter.
    minor_isotopologues: tuple[tuple[int, str], ...] = ()


CO2 = Gas("co2", 2, 4e-4, ((2, "13CO2"), (3, "16O12C18O")))
H2O = Gas("h2o", 1, None)

# The first is the gas whose column average is the product.
GASES = (CO2, H2O)
