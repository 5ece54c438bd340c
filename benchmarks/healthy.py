"""Days of healthy stations on the harsh plant, where any hand-back or alarm is a false one."""

from benchmarks._report import in_parallel, table
from tests.campaign.healthy import healthy_day

DAYS, FIRST_SEED = 30, 2000  # The detectors were tuned on lower seeds.
STATIONS = {
    "Network": ("town-35k", "mixed-4", "random"),
    "Wet well": ("sewage-3", "sewage-3, fixed"),
    "Borehole": ("boreholes-2",),
}


def one_day(case):
    return healthy_day(*case)


def main():
    rows, odd = [], []
    for title, kinds in STATIONS.items():
        for noise in (0, 0.01):
            # Seeds choose the site in cycles of up to four, so each station gets five in a row.
            cases = [(kinds[day // 5 % len(kinds)], FIRST_SEED + day, noise) for day in range(DAYS)]
            days = in_parallel(one_day, cases)
            excess = [day.excess for day in days]
            rows.append(
                [
                    title,
                    f"{noise:.0%} noise" if noise else "Quiet",
                    sum(len(day.hand_backs) for day in days),
                    sum(len(day.alarms) for day in days),
                    sum(share < 0.01 for share in excess),
                    f"{min(excess):+.1%} to {max(excess):+.1%}",
                    f"{max(day.score['head_deficit_s'] for day in days):.0f} s",
                ]
            )
            odd += [(noise, day) for day in days if day.hand_backs or day.alarms or day.excess >= 0.01]
    headers = [
        f"{DAYS} days",
        "Instruments",
        "Hand-backs",
        "Alarms",
        "Days within 1 %",
        "Energy over optimum",
    ]
    table([*headers, "Short of head, worst day"], rows)
    for noise, day in odd:
        alarms = [(alarm.code, alarm.facts) for alarm in day.alarms]
        print(f"- {day.kind}, seed {day.seed}, noise {noise}: {day.excess:+.1%} {day.hand_backs} {alarms}")
