import re
import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from service.errors import InvalidRequestError
from service.lab.packet_traces import read_packet_trace

TIMES_S, BITS = [0, 0.02, 0.05], [9600, 480, 12000]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("packets") / "packets.csv"

    def run(content, note=lambda _: None):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_packet_trace(path, note)

    return run


@pytest.mark.parametrize(
    "content",
    [
        "time_s,bytes\n0,1200\n0.02,60\n0.05,1500",
        "time_ms,bytes\n100,1200\n120,60\n150,1500",
        "time,size\n0.5,1200\n0.52,60\n0.55,1500",
        "bits;Time (µs)\r\n9600;0\r\n480;20000\r\n12000;50000\r\n;\r\n",
        "Call of 3 May\n\nTime;Size\nms;bit\n0,5;9600\n20,5;480\n50,5;12000",
        "gap_ms,bytes\n7,1200\n20,60\n30,1500",
        "# Rate: 60 FPS\n# Format: burstSizeBytes, timeToNextFrameSeconds\n"
        "1200,0.02\n60,0.03\n1500,0.7\n# end",
        "frame.time_epoch\tip.len\n1790000000.10\t1200\n1790000000.12\t60\n1790000000.15\t1500",
        "frame.time_delta,frame.time_relative,frame.len\n0,0,1200\n.02,.02,60\n.03,.05,1500",
        '"No.","Time","Source","Length","Info"\n"1","0.00","10.0.0.1","1200",""\n'
        '"2","0.02","10.0.0.1","60","Len=18; a"\n"3","0.05","10.0.0.1","1500","443 > 5 1|2; b"',
        "Time\t1stSym\tsize\n0.1\t2\t1200\n0.12\t2\t60\n0.15\t2\t1500",
        "time,bytes\n2024-05-31 23:59:59.99,1200\n2024-06-01 00:00:00.01,60\n"
        "2024-06-01 00:00:00.040000000,1500",
        "Time;Length\n9:59:59,98;1200\n10:00:00;60\n10:00:00,03;1500",
        "time_s,src,dst,bytes\n0,a,phone,1200\n0.02,b,phone,60\n0.05,a,phone,1500",
        ",time_s,bytes\n0,-0.01,0\n1,0,1200.0\n2,0.02,60.0\n3,0.05,1500.0",
        "# time_s bytes\n0e0 1.2e3\n2e-2 6e1\n5e-2 1.5e3".encode("utf-16"),
    ],
)
def test_every_form_gives_the_same_packets(read, content):
    trace = read(content)
    np.testing.assert_allclose(trace.arrival_s, TIMES_S, atol=1e-6)
    assert trace.size_bits.tolist() == BITS
    assert trace.direction.tolist() == ["downlink"] * 3


@pytest.mark.parametrize("heading", ["direction", "link"])
def test_directions_that_are_listed_in_turn_are_merged(read, heading):
    said = []
    trace = read(
        f"t_s,bytes,{heading},port\n0,1200,DL,5\n.05,1500,down,5\n.02,60,Uplink,5", said.append
    )
    assert trace.arrival_s.tolist() == TIMES_S
    assert trace.size_bits.tolist() == BITS
    assert trace.direction.tolist() == ["downlink", "uplink", "downlink"]
    assert "passed over: column 4 ('port')" in "".join(said)
    assert said[-1].endswith("3 packet(s) in 50 ms, downlink 432 kbit/s, uplink 9.6 kbit/s")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("time_s,bytes\n", "no row of numbers"),
        ("1200,0.02\n60,0.03", "no heading"),
        ("time,bytes\n0,1200\n20,60", "gives no unit"),
        ("time_min,bytes\n0.5,1200", "known heading of times"),
        ("time_s,size_kB\n0.5,12", "known heading of sizes"),
        ("time_s,total_bytes\n0.5,12", "known heading of sizes"),
        ("time_s,frame.len,ip.len\n0.5,74,60", "each hold sizes"),
        ("time_s,bytes\n0,1200\n0.02\n0.05,9", "line 3, column 2: the cell is empty"),
        ("time_s,bytes\n0,1200\n0.02,1,500", "line 3 has 3 cells"),
        ("time_s;bytes\n0;1,000\n0.02;60", "line 2, column 2.*thousands"),
        ("time_s,bytes\n0,-1200", "negative"),
        ("gap_s,bytes\n0,1\n-0.1,1200", "line 3.*negative"),
        ("time_s,bytes\n0,1\ninf,1200", "too large"),
        ("time_s,bytes\n0,0", "size of 0"),
        ("time_s,bytes\n0,1\n0.5,2\nTotal,3", "line 4, column 1: 'Total'"),
        ("time_s,bytes\n0,1\n0.5,2\n0,3", "line 4: the time falls"),
        ("time_us,bytes\n9,1\n5,2\n7,3\n4,1\n8,2", "line 3: the time falls"),
        ("gap_s,bytes\n0,1\n# second run\n0.5,2", "line 3 is a remark"),
        ("time_s,bytes,dir\n0,1,up\n0.5,2,out", "line 3, column 3: 'out' is none of"),
        ("time_s,bytes,ip.src\n0,1,10.0.0.1\n0.5,2,10.0.0.2", "mixed.*direction"),
        ("time_s,bytes,dir,ue\n0,1,up,a\n0.5,2,up,b", "mixed.*a file for each"),
        ("time_s,bytes,src,dst\n0,1,s,a\n0.5,2,s,b", "'dst' holds 'a', 'b'.*mixed"),
        ("time_s,bytes,dir,src,dst\n0,1,up,a,s\n0.5,2,down,s,b", "'a', 'b'.*mixed"),
        ("time,bytes\n01/02/2024 10:00:00,1", "is no time"),
        (struct.pack("<IHH", 0xA1B2C3D4, 2, 4), "pcap.*tshark"),
        (struct.pack(">IHH", 0xA1B23C4D, 2, 4), "pcap.*tshark"),
        (struct.pack("<III", 0x0A0D0D0A, 10, 0x1A2B3C4D), "pcap.*tshark"),
    ],
)
def test_what_is_damaged_or_ambiguous_is_named(read, content, cause):
    with pytest.raises(InvalidRequestError, match=f"packets.csv: .*{cause}"):
        read(content)


def test_one_user_may_talk_to_several_servers_in_both_directions(read):
    trace = read("time_s,bytes,link,src,dst\n0,1,up,me,a\n0.5,2,down,b,me\n1,2,up,me,c")
    assert trace.direction.tolist() == ["uplink", "downlink", "uplink"]


def test_the_advised_headings_are_read(read):
    def advice(content):
        with pytest.raises(InvalidRequestError) as refusal:
            read(content)
        return refusal.value.detail

    values = "9600,20\n480,30\n12000,5"
    heading = advice(values).split()[-1]
    np.testing.assert_allclose(read(f"{heading}\n{values}").arrival_s, TIMES_S)
    fields = re.findall(r"-e (\S+)", advice(b"\xd4\xc3\xb2\xa1"))
    assert read("\t".join(fields) + "\n0.000\t1200\n0.020\t60").size_bits.tolist() == BITS[:2]


CELLS = ["", "0", "1", "0.5", "-2", "1e19", "1e-320", "nan", "2j", "up", "x", "#", '"', "ms"]


@settings(max_examples=200)
@given(
    st.sampled_from(["time_s,bytes", "gap,bits,dir", "# size,time_to_next", ""]),
    st.lists(st.lists(st.sampled_from(CELLS), min_size=1, max_size=3), max_size=4),
)
def test_any_table_gives_packets_or_a_refusal(read, heading, rows):
    try:
        trace = read("\n".join([heading, *map(",".join, rows)]))
    except InvalidRequestError:
        return
    assert trace.arrival_s[0] == 0
    assert (np.diff(trace.arrival_s) >= 0).all()
    assert (trace.size_bits > 0).all()
