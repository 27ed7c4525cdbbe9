"""Turning counts and single arrivals, in the forms in which engineers keep them."""

import gzip
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bilevel_cav.model.errors import InputError
from bilevel_cav.model.scenario_file import dump_scenario, load_scenario

HOUR = {(1, "left"): 12, (1, "straight"): 60, (2, "right"): 5, (3, "straight"): 40}
TOTALS = {
    "wide": "approach,left,through,right\nNB,12,60,0\nWB,0,0,5\nSB,0,40,0\nEB,0,0,0\n",
    "road numbers": "road,left,straight,right\n1,12,60,\n2,,,5\n3,-,40,-\n",
    "long": "road,maneuver,count\n1,left,12\n1,straight,60\n2,right,5\n3,straight,40\n",
    "long, compact": "movement,volume\nNBL,12\nNBT,60\nWBR,5\nSBT,40\n",
    "one row": "NBL,NBT,NBR,WBR,SBT\n12,60,0,5,40\n",
    "whence": "From,L,T,R\nSouth,12,60,0\nEast,0,0,5\nNorth,0,40,0\n",
    "words": "Direction,Left Turn,Thru,Right Turn,U-Turn\nNorthbound,12,60,0,0\n"
    "Main St (Westbound),0,0,5,0\nsouthbound,0,40,0,0\n",
    "title and totals": "Count at Main St;;;;\n\nApproach;Left;Through;Right;Total\n"
    "NB;12,0;60;0;72\nWB;0;0;5;5\nSB;0;40;0;40\nTotal;12;100;5;117\n",
    "rates": "road\tturn\tflow (veh/h)\n1\tL\t12\n1\tT\t60\n2\tR\t5\n3\tT\t40\n",
    "all of one peak": "period of day,approach,L,T,R\nAM Peak,NB,12,60,\nAM Peak,WB,,,5\n"
    "AM Peak,SB,,40,\n",
    "classes side by side": "approach,movement,Cars,HGV,Total\nNB,L,12,0,12\nNB,T,60,0,60\n"
    "WB,R,5,,5\nSB,T,40,0,40\n",
    "by lane": "road,lane,turn,count\n1,0,L,12\n1,0,T,25\n1,1,T,35\n2,0,R,5\n3,0,T,40\n",
    "UTDF": "[Network]\nRECORDNAME,DATA\nUTDFVERSION,8\n\n[Lanes]\nLane Group Data\n"
    "RECORDNAME,INTID,NBL,NBT,NBR,SBT,WBR,PED,HOLD\nLanes,7,1,2,0,2,1,,\n"
    "Volume,7,12,60,,40,5,,\nPeds,7,3,3,3,3,3,,\n\n[Phases]\nRECORDNAME,INTID,D1\nBRP,7,111\n",
}
# Each holds 3 left turns on road 1 in its first quarter of an hour, and then 5, and 2 on road 3.
QUARTERS = {
    "wide": "time,NBL,SBT\n7:00,3,0\n7:15,5,2\n",
    "ranges": "Interval,NB Left,SB Thru\n11:45 - 12:00 PM,3,0\n12:00 - 12:15 PM,5,2\n",
    "last minutes": "start,end,NBL,SBT\n7:00,7:14,3,0\n7:15,7:29,5,2\n",
    "midnight": "time,NBL,SBT\n23:45,3,0\n00:00,5,2\n",
    "dates": "timestamp,NBL,SBT\n2024-05-01T23:45:00,3,0\n2024-05-02T00:00:00,5,2\n",
    "newest first": "timestamp,NBL,SBT\n2024-05-02 00:00,5,2\n2024-05-01 23:45,3,0\n",
    "seconds": "begin,road,turn,count\n0,1,left,3\n900,1,left,5\n900,3,straight,2\n",
    "points": "time;NBL;SBT\n7.00;3;0\n7.15;5;2\n",
    "hours": "time (h),NBL,SBT\n0,3,0\n0.25,5,2\n",
    "shares of a day": "time,NBL,SBT\n0.291666667,3,0\n0.302083333,5,2\n",
    "from and to": "From,To,NBL,SBT\n7:00,7:15,3,0\n7:15,7:30,5,2\n",
    "ends alone": "End Time,NBL,SBT\n7:15,3,0\n7:30,5,2\n",
    "a dial": "time,NBL,SBT\n12:45,3,0\n1:00,5,2\n",
    "hourly totals": "time,NBL,SBT,Hourly Total\n7:00,3,0,\n7:15,5,2,10\n",
    "a row of units": "time,NBL,SBT\n,veh/h,veh/h\n7:00,12,0\n7:15,20,8\n",
    "merged cells": "time,approach,left,through\n7:00,NB,3,0\n7:15,NB,5,0\n,SB,0,2\n",
    "a count by another name": "time,road,turn,Total Volume\n7:00,1,L,3\n7:15,1,L,5\n7:15,3,T,2\n",
    "centred names": ",,MAIN ST From South,,,From North,,,Total,\nTime,L,T,R,L,T,R,L,T,R\n"
    "7:00,3,0,0,0,0,0,3,0,0\n7:15,5,0,0,0,2,0,5,2,0\n",
    "minutes": "time (min),NBL,SBT\n0,3,0\n15,5,2\n",
    "rates": "time,road,turn,vph\n7:00,1,L,12\n7:15,1,L,20\n7:15,3,T,8\n",
    "two header rows": ",Northbound,,,Southbound,,\nStart Time,Left,Thru,Peds,Left,Thru,App Total\n"
    "7:00 AM,3,0,0,0,0,0\n7:15 AM,5,0,0,0,2,2\nGrand Total,8,0,0,0,2,2\n",
    "UTDF": "Turning Movement Count\n15 Minute Counts\nDATE,TIME,INTID,NBL,NBT,SBT\n"
    "5/1/2024,0700,7,3,0,0\n5/1/2024,0715,7,5,0,2\n",
}


def load(folder, table, traffic="", rest="", counts="counts.csv"):
    (folder / "counts.csv").write_bytes(table if isinstance(table, bytes) else table.encode())
    path = folder / "mine.yaml"
    path.write_text(f"preset: street\ntraffic: {{counts: {counts}, {traffic}}}\n{rest}")
    return load_scenario(path)


def movements(scenario):
    return Counter((trip.road, trip.maneuver) for trip in scenario.trips)


@pytest.mark.parametrize("form", TOTALS)
def test_totals_are_an_hour_of_exactly_those_vehicles(form, tmp_path):
    scenario = load(tmp_path, TOTALS[form])
    assert movements(scenario) == HOUR
    assert scenario.traffic.duration == 3600
    assert scenario.trips == load(tmp_path, TOTALS["wide"]).trips
    assert not scenario.left_out


@pytest.mark.parametrize("form", QUARTERS)
def test_each_interval_gets_its_own_vehicles(form, tmp_path):
    scenario = load(tmp_path, QUARTERS[form])
    found = Counter((trip.depart // 900, trip.road, trip.maneuver) for trip in scenario.trips)
    assert found == {(0, 1, "left"): 3, (1, 1, "left"): 5, (1, 3, "straight"): 2}
    assert scenario.traffic.duration == 1800


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_spreadsheet_s_encoding_and_gzip_change_nothing(encoding, tmp_path):
    data = f"Zählung\r\n{TOTALS['wide']}".encode(encoding)
    assert movements(load(tmp_path, data)) == movements(load(tmp_path, gzip.compress(data))) == HOUR


def test_a_shorter_duration_is_the_start_of_the_hour_and_a_longer_one_repeats_it(tmp_path):
    whole = load(tmp_path, TOTALS["wide"]).trips
    start = load(tmp_path, TOTALS["wide"], "duration: 600").trips
    assert start == [trip for trip in whole if trip.depart < 600]
    assert len(load(tmp_path, TOTALS["wide"], "duration: 7200").trips) == 2 * len(whole)


def test_classes_become_types_and_what_is_no_motor_vehicle_is_counted_aloud(tmp_path):
    table = "road,turn,class,count\n1,T,Cars,4\n1,T,Vans,2\n1,T,Bicycles,7\n1,U,Cars,1\n"
    scenario = load(tmp_path, table, rest="vehicle_types: {van: {length: 5}}")
    assert Counter((trip.maneuver, trip.type) for trip in scenario.trips) == {
        ("straight", "default"): 4,
        ("straight", "van"): 2,
        ("u_turn", "default"): 1,
    }
    assert scenario.left_out == ["Left out, 7: people on foot or on bicycles."]


@pytest.mark.parametrize(
    "table",
    [
        "road,turn,cars,buses,trucks,bikes\n1,T,4,2,1,7\n",
        "nb_cars_t,nb_bus_t,nb_truck_t,n_bike\n4,2,1,7\n",
        "NBT (cars),NBT (buses),NBT (HGV),NBT (bicycles),NBT (total)\n4,2,1,7,14\n",
        "Northbound,,,\nCars,Buses,Lorries,Bicycles\nThru,Thru,Thru,Thru\n4,2,1,7\n",
    ],
)
def test_classes_may_be_columns_and_one_with_no_type_drives_as_a_car(table, tmp_path):
    scenario = load(tmp_path, table, rest="vehicle_types: {bus: {length: 6}}")
    assert Counter(trip.type for trip in scenario.trips) == {"default": 5, "bus": 2}
    people, trucks = scenario.left_out
    assert people.startswith("Left out, 7: people") and "1: the size of each truck" in trucks


@pytest.mark.parametrize(
    "table", ["time,NBT\n600,1\n900,1\n1200,1\n", "hour,NBT\n6,1\n9,1\n12,1\n"]
)
def test_whole_hours_are_not_taken_for_seconds(table, tmp_path):
    assert load(tmp_path, table).traffic.duration == 9 * 3600


def test_arrivals_with_no_class_get_drawn_types_and_end_with_the_duration(tmp_path):
    table = "vehicle number,depart,road,turn\n11,1,1,L\n12,5,2,T\n13,50,3,T\n"
    van = "vehicle_types: {van: {length: 5}}"
    scenario = load(tmp_path, table, "types: {van: 1}, duration: 10", van)
    assert [(trip.depart, trip.type) for trip in scenario.trips] == [(1, "van"), (5, "van")]


def test_a_turn_that_the_junction_lacks_is_counted_aloud(tmp_path):
    tee = "intersection: {bearings: [-90 deg, 0, 180 deg]}"
    scenario = load(tmp_path, "approach,left,through\nNB,4,9\n", rest=tee)
    assert movements(scenario) == {(1, "left"): 4}
    assert scenario.left_out == ["Left out, 9: no lane lets them go straight from road 1."]


def test_one_junction_of_several_is_chosen(tmp_path):
    table = "INTID,NBL,NBT\n7,1,2\n8,3,4\n"
    with pytest.raises(InputError, match=r"has the junctions 7, 8.*junction: 7"):
        load(tmp_path, table)
    chosen = load(tmp_path, table, counts="{file: counts.csv, junction: 8}")
    assert movements(chosen) == {(1, "left"): 3, (1, "straight"): 4}
    other = load_scenario(tmp_path / "mine.yaml", {"traffic.counts.junction": 7})
    assert movements(other) == {(1, "left"): 1, (1, "straight"): 2}


@pytest.mark.parametrize(
    "table",
    [
        "id,depart,road,maneuver\n007,0,1,left\nb,2.5,3,straight\n",
        "Vehicle;Time;Approach;Turn\nb;8:00:02,5;SB;Thru\n007;8:00:00;NB;L\n",
        "id,timestamp,movement\n007,2024-05-01 00:10:00,NBL\nb,2024-05-01 00:10:02.5,SBT\n",
        "id,time,road,turn\n-,s,-,-\n007,0.0,1.0,L\nb,2.5,3.0,T\nTotal,2.5,4,\n",
        "id,time,movement\n007,1714550400,NBL\nb,1714550402.5,SBT\n",
    ],
)
def test_single_arrivals_come_as_listed(table, tmp_path):
    trips = [(t.id, t.depart, t.road, t.maneuver) for t in load(tmp_path, table).trips]
    assert trips == [("007", 0, 1, "left"), ("b", 2.5, 3, "straight")]


@pytest.mark.parametrize("text", ["1204.5", "1,204.5", "1.204,5", "1 204,5", "1'204.50"])
def test_thousands_may_be_set_apart(text, tmp_path):
    assert load(tmp_path, f"time;road;turn\n{text};1;L\n").trips[0].depart == 1204.5
    assert len(load(tmp_path, f"road;left\n1;{text.rstrip('0')[:-2]}\n").trips) == 1204


def test_a_column_of_numbers_that_is_no_turn_is_counted_aloud(tmp_path):
    scenario = load(tmp_path, "approach,left,hard left,driveway,HV %\nNB,4,1,9,2\n")
    assert movements(scenario) == {(1, "left"): 5}
    assert scenario.left_out == ["Left out, 9: the column 'driveway' names no turn."]


@pytest.mark.parametrize("table", [QUARTERS["wide"], "depart,road,maneuver\n1,2,left\n"])
def test_the_dump_repeats_the_run_without_the_table(table, tmp_path):
    scenario = load(tmp_path, table)
    (tmp_path / "counts.csv").unlink()
    (tmp_path / "dump.yaml").write_text(dump_scenario(scenario))
    assert load_scenario(tmp_path / "dump.yaml").trips == scenario.trips


@pytest.mark.parametrize(
    ("table", "reason"),
    [
        ("", "has no header"),
        ("a,b\n1,2\n", "has no header"),
        (b"PK\x03\x04", "save its sheet as CSV"),
        ("approach,left\n", "no rows"),
        ("approach,left\nNB,-3\n", "line 2: '-3' is no count"),
        ("approach,left\nNB,1\nup,1\n", "line 3: 'up' is no road"),
        ("approach,left\n9,1\n", "line 2: .*no road 9"),
        ("approach,left\nNB,1,200\n", "line 2: has more cells"),
        ("approach,left\nNB,1\nNB,2\n", "line 3: repeats"),
        ("approach,left,strait\nNB,1,5\n", "strait"),
        ("road,turn,count\n1,sideways,1\n", "is no turn"),
        ("road,turn,class,count\n1,L,tram,1\n", "'tram' is unknown"),
        ("interval,NBL\n1,5\n2,5\n", "1 s apart"),
        (",NB\nTime,Left\n7:00,1\n,SB\nTime,Left\n8:00,1\n", "line 5: begins a table"),
        ("time,NBL\n7:00,1\n", "add its end"),
        ("time,NBL\nsoon,1\n7:00,1\n", "line 2: 'soon' is no time"),
        ("time,road,turn,tally\n" + "7:00,1,L,9\n" * 3, "call that column `count`"),
        ("approach,left\nNB,900000\n", "limit"),
        ("approach,left\nNB,0\n", "counts no vehicle"),
    ],
)
def test_a_table_that_cannot_be_read_is_refused_with_the_cause(table, reason, tmp_path):
    with pytest.raises(InputError, match=f"counts.csv.*{reason}"):
        load(tmp_path, table)


CELLS = ["time", "road", "turn", "count", "NBL", "left", "date", "end", "lane", "total"]
CELLS += ["1", "2", "0", "7:00", "0715", "L", "NB", "1e9", "5/1/24", "²"]


@settings(max_examples=300)
@given(st.lists(st.lists(st.sampled_from([*CELLS, ""]), max_size=4), max_size=4), st.data())
def test_any_table_gives_traffic_or_a_refusal(tmp_path_factory, rows, data):
    header = data.draw(st.sampled_from([*TOTALS.values(), *QUARTERS.values()])).splitlines()[0]
    table = "\n".join([header, *map(",".join, rows)])
    try:
        assert load(tmp_path_factory.getbasetemp(), table).trips
    except InputError as error:
        assert "mine.yaml" in str(error)
