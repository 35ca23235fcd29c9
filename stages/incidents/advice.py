"""How urgent each kind of incident is, and what to check."""

from stringwatch.schemas.incidents import Severity
from stringwatch.schemas.verdicts import Category

# Kinds that can start a fire or give a shock, whatever power they cost.
_HAZARDS = frozenset({"ground_fault", "short_circuit", "bridged", "hot_spot", "arc_fault"})
# Kinds that are worth a record, but nobody's time.
NO_ALARM = frozenset({"blip", "shade", "snow", "strings_moved"})

_ACTIONS = {
    "outage": "Check the fuse, isolator and connectors, then the inverter's own log.",
    "open_circuit": "Check the fuse, connectors and cable for a break.",
    "modules_out": "Measure the string's open-circuit voltage, then look for bypassed or unplugged modules.",
    "short_circuit": "Isolate the string. Look for shorted bypass diodes and damaged cable.",
    "bridged": "Isolate the string. Look for cables that touch each other or another string.",
    "ground_fault": "Isolate the string and measure its insulation resistance to ground.",
    "arc_fault": "Isolate the string. Look for loose or burnt connectors before the inverter is reset.",
    "blown_fuse": "Find what blew the fuse, such as a short or a reversed string, before you replace it.",
    "hot_spot": "Inspect the modules with a thermal camera, and replace one that runs hot.",
    "hot_cell": "Look at the cell for a crack or a speck of dirt, and watch that it gets no hotter.",
    "bypass_diode": "Test the module's bypass diodes, and look for a burnt junction box.",
    "cracking": "Inspect the glass and cells, and replace the module if water can get in.",
    "soiling": "Clean the module.",
    "vegetation": "Cut back the plants that shade it.",
    "partial_shade": "Look for shade, leaves or droppings on part of the string.",
    "mismatch": "Compare the modules' I-V curves, and look for uneven shade or dirt.",
    "ageing": "Take an I-V curve, and check connectors for corrosion or raised resistance.",
    "overheating": "Check the air flow behind the modules, and the temperature sensor.",
    "power_loss": "Look for shade, dirt, a blown branch fuse or bypassed modules.",
    "intermittent_loss": "Look for new shade at the same hours each day, then for a loose connector.",
    "shade": "Nothing to do if the sun is behind something at those hours. Else look for a loose connector.",
    "strings_moved": "Nothing was lost. If the plant file lists these inputs, bring it up to date.",
    "weak_string": "Check that its module count is as recorded, then look for dirt, shade or ageing.",
    "drift": "Check for soiling, and that the irradiance sensor is clean and level.",
    "snow": "Wait for the snow to slide, or clear it. Look again if power does not return.",
    "inverter_fault": "Read the inverter's log and have its power switches tested.",
    "feedback_sensor_fault": "Check the inverter's current sensors and their wiring.",
    "grid_anomaly": "Check the grid voltage at the connection point for sags.",
    "mppt_controller_fault": "Check the tracker's settings and firmware.",
    "boost_controller_fault": "Check the boost converter's controller settings and firmware.",
    "blip": "Nothing to do. It was over within a second, like the shadow of a bird.",
    "departure": "A signal left its normal range. Check the equipment behind the channel named.",
    "stuck_sensor": "The reading does not change. Restart the logger and check its link to the sensor.",
    "scale_error": "The reading changed its unit or scale. Check the logger's settings.",
    "implausible_value": "The reading is physically impossible. Check the sensor and its register map.",
    "irradiance_sensor": "Clean the irradiance sensor, and check it for shade and loose wiring.",
    "bad_clock": "Set the logger's clock and check its time source.",
    "no_data": "Check the logger's power and network link. The strings may well be producing.",
}


def action(kind: str) -> str:
    return _ACTIONS.get(kind, "Inspect the place named; the evidence says what was seen.")


def is_hazard(kind: str) -> bool:
    return kind in _HAZARDS


def severity(
    category: Category, kind: str, whole_group: bool, measured_w: float | None, expected_w: float | None
) -> Severity:
    if kind in NO_ALARM:
        return "info"
    if category != "fault":
        return "minor"
    lost = 1 - measured_w / expected_w if measured_w is not None and expected_w else 0.0
    if kind in {"outage", "open_circuit", "blown_fuse"}:
        lost = max(lost, 0.5)
    if is_hazard(kind) or (whole_group and lost >= 0.5):
        return "critical"
    return "major" if lost >= 0.25 or kind == "inverter_fault" else "minor"
