import shutil
import sqlite3
from contextlib import closing

import mcap.writer
import numpy as np
import pytest
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from support.bags import write_bag
from support.recordings import odometry_message

from bilevel_cav.model.errors import InputError
from bilevel_cav.transport.bag.reader import Bag
from bilevel_cav.transport.typestore import blank, typestore

ODOMETRY = "nav_msgs/msg/Odometry"
STORAGES = pytest.mark.parametrize("storage", ["sqlite3", "mcap"])


def entries(numbers):
    return [("/odom", 10 + n / 100, odometry_message(n, (n, 0, 0))) for n in numbers]


def numbers_in(bag):
    return [round(bag.decode(raw).pose.pose.position.x) for raw in bag.records(["/odom"])]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def cut(file, share):
    data = file.read_bytes()
    file.write_bytes(data[: int(share * len(data))])


def execute(file, *statements):
    with closing(sqlite3.connect(file)) as database, database:
        for statement in statements:
            database.execute(statement)


@pytest.mark.parametrize(
    ("storage", "compression"),
    [(s, c) for s in ("sqlite3", "mcap") for c in (None, "file", "message")]
    + [("mcap", "storage")],
)
def test_a_bag_opens_by_any_of_its_names_and_is_left_as_it_was(tmp_path, storage, compression):
    folder = tmp_path / "run #1?" / "bag"
    silent = ("/scan", None, blank("sensor_msgs/msg/LaserScan"))
    file = write_bag(tmp_path / "bag", [silent, *entries(range(20))], storage, compression)
    shutil.move(tmp_path / "bag", folder)
    file = (folder / file.name).rename(folder / "renamed")
    before = contents(tmp_path)
    for path in (folder, folder.parent, folder / "metadata.yaml", file):
        bag = Bag(path)
        assert numbers_in(bag) == list(range(20))
        assert (bag.count, bag.damage) == (20, [])
        assert bag.topics == {"/odom": ODOMETRY, "/scan": "sensor_msgs/msg/LaserScan"}
    assert [raw.time for raw in bag.records()][:2] == [10.0, 10.01]
    assert contents(tmp_path) == before


@STORAGES
@pytest.mark.parametrize("metadata", [None, b"", b"rosbag2_bagfile_information: [\xff"])
def test_a_split_bag_with_no_usable_metadata_is_read_in_order(tmp_path, storage, metadata):
    for n in (10, 0, 2):
        file = write_bag(tmp_path / str(n), entries([n]), storage)
        file.rename(tmp_path / f"run_{n}{file.suffix}")
    if metadata is not None:
        (tmp_path / "metadata.yaml").write_bytes(metadata)
    assert numbers_in(Bag(tmp_path)) == [0, 2, 10]


@STORAGES
@pytest.mark.parametrize("share", [0.3, 0.6, 0.9])
def test_a_cut_bag_gives_what_is_left_and_says_how_much(tmp_path, storage, share):
    # So many rows that SQLite itself finds none in the first half of the file.
    cut(write_bag(tmp_path / "bag", entries(range(3000)), storage), share)
    before, bag = contents(tmp_path), Bag(tmp_path / "bag")
    numbers = numbers_in(bag)
    assert numbers == list(range(len(numbers)))
    assert len(numbers) == pytest.approx(3000 * share, abs=80)
    assert "is cut short" in bag.damage[0]
    assert f"read {len(numbers)} of 3000 messages" in bag.damage[1]
    assert contents(tmp_path) == before


def test_large_messages_come_whole_from_a_cut_sqlite_file(tmp_path):
    scans = [blank("sensor_msgs/msg/LaserScan") for _ in range(20)]
    for n, scan in enumerate(scans):
        scan.ranges = np.arange(500 * n, dtype=np.float32)
    cut(write_bag(tmp_path / "bag", [("/scan", n, scan) for n, scan in enumerate(scans)]), 0.8)
    bag = Bag(tmp_path / "bag")
    found = [bag.decode(raw).ranges for raw in bag.records()]
    assert len(found) >= 15
    assert all(np.array_equal(a, b.ranges) for a, b in zip(found, scans, strict=False))


@STORAGES
def test_a_cut_compressed_file_says_that_it_is_cut(tmp_path, storage):
    file = write_bag(tmp_path / "bag", entries(range(2000)), storage, "file")
    cut(file, 0.7)
    bag = Bag(file)
    assert 500 < len(numbers_in(bag)) < 2000
    assert "is cut short" in bag.damage[0]


@pytest.mark.parametrize("compression", list(mcap.writer.CompressionType))
def test_a_corrupt_chunk_costs_only_itself(tmp_path, compression):
    with (file := tmp_path / "bag.mcap").open("wb") as stream:
        writer = mcap.writer.Writer(
            stream, chunk_size=8000, compression=compression, index_types=mcap.writer.IndexType.NONE
        )
        writer.start()
        channel = writer.register_channel("/odom", "cdr", writer.register_schema(ODOMETRY, "", b""))
        for _, _, message in entries(range(200)):
            writer.add_message(channel, 0, bytes(typestore().serialize_cdr(message, ODOMETRY)), 0)
        writer.finish()
    data = bytearray(file.read_bytes())
    data[len(data) // 2] ^= 0xFF
    file.write_bytes(data)
    bag = Bag(file)
    numbers = numbers_in(bag)
    assert 180 < len(numbers) < 200
    assert numbers[-1] == 199
    assert "corrupt chunks" in bag.damage[0]


def test_rows_that_a_killed_recorder_left_in_its_log_are_read(tmp_path):
    file = write_bag(tmp_path / "live", entries(range(3)))
    with closing(sqlite3.connect(file)) as database:
        database.execute("PRAGMA journal_mode=WAL")
        database.execute(
            "INSERT INTO messages SELECT id + 3, topic_id, timestamp, data FROM messages"
        )
        database.commit()
        shutil.copytree(tmp_path / "live", tmp_path / "killed")
    before = contents(tmp_path)
    assert numbers_in(Bag(tmp_path / "killed")) == [0, 1, 2] * 2
    assert contents(tmp_path) == before


def test_types_come_from_the_bag_or_are_given_or_standard_or_unknown(tmp_path):
    own = get_typestore(Stores.EMPTY)
    own.register(get_types_from_msg("int32 left", "robot/msg/Bump"))
    bump = own.types["robot/msg/Bump"](7)
    file = write_bag(tmp_path / "bag", [("/bump", 1, bump)], types=own)

    def decoded(bag):
        return bag.decode(next(bag.records()))

    assert decoded(Bag(file)).left == 7
    execute(file, "DROP TABLE message_definitions")  # as up to Humble
    assert decoded(Bag(file)) is None
    assert decoded(Bag(file, own)).left == 7
    file = write_bag(tmp_path / "standard", entries([5]))
    execute(file, "DROP TABLE message_definitions")
    assert numbers_in(Bag(file)) == [5]
    execute(file, "UPDATE messages SET data = substr(data, 1, 40)")
    assert decoded(Bag(file)) is None


@pytest.mark.parametrize(
    ("name", "data", "cause"),
    [
        ("missing", None, "does not exist"),
        ("notes.txt", b"hello", "not a bag"),
        ("scenario.yaml", b"preset: lab", "not a bag's metadata"),
        ("metadata.yaml", b"", "holds no .db3 or .mcap"),
        ("old.bag", b"#ROSBAG V2.0\n", "ROS 1"),
        ("empty.db3", b"", "is empty"),
        ("stub.db3", b"SQLite format 3\0", "no message can be read"),
        ("stub.mcap", b"\x89MCAP0\r\n\x06" + b"\xff" * 30, "cut short"),
    ],
)
def test_what_is_no_bag_is_refused_with_the_cause(tmp_path, name, data, cause):
    if data is not None:
        (tmp_path / name).write_bytes(data)
    with pytest.raises(InputError, match=cause):
        list(Bag(tmp_path / name).records())
