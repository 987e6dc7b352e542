"""The statements and commands that change no result, and those that we refuse."""

from collections.abc import Iterable
from typing import NoReturn

from brownzyme._errors import ModelError, quote, suggest
from brownzyme._formats.smoldyn.syntax.lines import Refusal

GRAPHICS, TUNING = "graphics and pauses", "settings of Smoldyn's own method"

_IGNORED = {
    GRAPHICS: """graphics graphic_iter graphic_delay frame_thickness frame_color frame_colour grid_thickness grid_color
        grid_colour background_color background_colour display_size size tiff_iter tiff_name tiff_min tiff_max light
        text_color text_colour text_display quit_at_end display_define pause beep keypress setgraphics setgraphic_iter
        updategraphics diagnostics""",
    TUNING: """molperbox boxsize epsilon margin neighbor_dist neighbour_dist molecule_lists
        mol_list max_cmd max_surface max_compartment max_names max_name max_species max_port reaction_chi
        shufflemollist shufflereactions setrandseed warnescapee warnescapeecmpt""",
}
_REFUSED = {
    "rules are": """reaction_rule expand_rules difc_rule difm_rule drift_rule surface_drift_rule mol_list_rule
        color_rule display_size_rule action_rule rate_rule rate_internal_rule start_bng bng""",
    "filaments are": """start_filament start_filament_type new_filament new_filament_type filament filament_type
        random_filament max_filament printFilament RotateFilamentToY""",
    "lattices are": "start_lattice new_lattice lattice reaction_representation printLattice writeVTK",
    "ports are": "start_port new_port port porttransport",
    "drift is": "drift surface_drift translatemol",
    "anisotropic diffusion is": "difm",
    "forces between molecules are": "longrangeforce",
    "moving surfaces are": "translatecmpt diffusecmpt expandsystem",
    "conformational spread is": "confspread_radius",
    "reactions between two surfaces are": "reaction_intersurface",
    "serial numbers that outlast a reaction are": "reaction_serialnum reaction_log reaction_log_off trackmol",
    "chances for each of Smoldyn's steps are": "rate_internal setrateint",
    "walls that imitate an endless space are": "unbounded_emitter",
    "obstacles without a surface are": "excludebox excludesphere includeecoli",
    "blocks of reactions are": "start_reaction",
    "this command is": """savesim mollistsize listmolssurf radialdistribution radialdistribution2 meansqrdisp3
        movesurfacemol gaussiansource replacexyzmol setreactionratemolcount killmoloutsidesystem
        settimestep modulatemol""",
}
IGNORED = {word: reason for reason, words in _IGNORED.items() for word in words.split()}
REFUSED = {word: f"{what} not supported" for what, words in _REFUSED.items() for word in words.split()}


def refuse_unknown(word: str, known: Iterable[str], what: str) -> NoReturn:
    if word in REFUSED:
        raise Refusal(REFUSED[word])
    raise ModelError(f"{quote(word)} is no {what} that we know{suggest(word, [*known, *IGNORED])}")
