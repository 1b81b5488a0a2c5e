"""The absorbing gases. Everything else loops over this table."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Gas:
    name: str
    hitran_molecule: int
    # Mole fraction for self-broadening; None for water, whose fraction is an axis of the table.
    self_fraction: float | None


CO2 = Gas("co2", 2, 4e-4)
H2O = Gas("h2o", 1, None)

# The first is the gas whose column average is the product.
GASES = (CO2, H2O)
