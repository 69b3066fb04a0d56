"""The titles that a column of times or of chargers may have in any FCR-D table, best first."""

_TIME_WORDS = "(time|date_?time|time_?stamp|hour|start_?time|start|date)"
TIME = (
    f"{_TIME_WORDS}_?utc",
    "date|datum + time|hours?|zeit|uhrzeit",
    f"{_TIME_WORDS}(_?(dk|local))?",
)
_CHARGER_WORDS = "(user|evse|charger|charge_?point|charging_station|station)"
CHARGER = ("charger", f"{_CHARGER_WORDS}(_?(id|name))?", "id")
