"""The options that the analyses of waves share."""

from typing import Annotated

import typer

RangeOption = Annotated[
    str | None,
    typer.Option("--range", metavar="LO:HI", help="The speeds to search. Default: from the model's scales."),
]
KindOption = Annotated[
    str | None, typer.Option("--kind", metavar="pulse|front", help="Seek this kind alone.")
]
ResolutionOption = Annotated[
    str | None,
    typer.Option("--resolution", metavar="FACTOR", help="Make the scan finer or coarser. Default: 1."),
]
StartsOption = Annotated[
    int | None,
    typer.Option("--starts", metavar="N", help="Scattered starts for unequal layers; 0 skips those."),
]
StabilityOption = Annotated[
    bool | None,
    typer.Option("--stability/--no-stability", help="Find each wave's leading eigenvalue. Default: yes."),
]
ProfilesOption = Annotated[
    bool | None, typer.Option("--profiles/--no-profiles", help="Store each wave's profile. Default: yes.")
]
SpeedOption = Annotated[
    str | None, typer.Option("--speed", metavar="C", help="Take the wave nearest this speed.")
]
WidthOption = Annotated[str | None, typer.Option("--width", metavar="W", help="And nearest this width.")]
OffsetOption = Annotated[
    str | None, typer.Option("--offset", metavar="D", help="And nearest this offset between layers.")
]
