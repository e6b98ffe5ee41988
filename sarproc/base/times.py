"""UTC at the edges; inside, time is float64 seconds from an epoch, which is a UTC midnight."""

from datetime import datetime, timedelta

DAY_S = 86_400  # Leap seconds are not counted.
YEARS = range(1957, 2201)  # From the first satellite on. A date outside them is a damaged field.


def split(moment: datetime) -> tuple[datetime, float]:
    """Return the midnight before `moment`, and the seconds since."""
    epoch = moment.replace(hour=0, minute=0, second=0, microsecond=0)
    return epoch, (moment - epoch).total_seconds()


def moment(epoch: datetime, seconds: float) -> datetime:
    return epoch + timedelta(seconds=float(seconds))


def iso(epoch: datetime, seconds: float = 0.0) -> str:
    return moment(epoch, seconds).strftime("%Y-%m-%dT%H:%M:%S.%fZ")


def interval(epoch: datetime, start: float, stop: float) -> str:
    return f"{iso(epoch, start)} to {iso(epoch, stop)}"
