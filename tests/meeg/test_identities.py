"""Nothing that tells whose a recording is gets from its header into a result."""

import shutil
import struct
from datetime import UTC, date, datetime

import mffpy
import mne
import numpy as np
from mffpy.bin_writer import BinWriter
from scipy.io import savemat

from brainloom.areas.meeg.recordings import read_recording
from tests.meeg.support import cleaned, write_edf_plus
from tests.support import brainloom, write_sheet

WHEN = datetime(2021, 7, 14, 9, 31, 5, tzinfo=UTC)
WORDS = (b"Mustermann", b"Erika", b"MRN-0012345", b"Technician", b"/clinic/")
DATES = (b"2021-07-14", b"14-JUL-2021", b"14.07.21", b"20210714", b"1961-03-02", b"02-MAR-1961")
# As FIF stores them: seconds since 1970, and the Julian day.
NUMBERS = (struct.pack(">i", int(WHEN.timestamp())), struct.pack(">i", 2437361))
NAMES = ["C3", "Cz", "C4"]


def edf(folder, counts, ending=".edf"):
    patient = "MRN-0012345 F 02-MAR-1961 Erika_Mustermann"
    session = "Startdate 14-JUL-2021 EEG-77 Technician_Roe Amp1"
    return write_edf_plus(folder / f"a{ending}", counts, np.arange(20), None, patient, session)


def bdf(folder, counts):
    return edf(folder, counts, ".bdf")


def fif(folder, counts):
    fields = dict(mne.create_info(NAMES, 100, "eeg"))
    stamp = {"version": 1, "machid": np.zeros(2, int), "secs": int(WHEN.timestamp()), "usecs": 0}
    maxwell = {"sss_info": {"nfree": 3}, "max_st": {}, "sss_cal": {}}
    maxwell["sss_ctc"] = {"creator": "Technician Roe"}
    fields |= {
        "experimenter": "Technician Roe",
        "description": "Erika Mustermann, awake",
        "proj_name": "Mustermann",
        "acq_pars": "DEFsubject Mustermann",
        "acq_stim": "/clinic/stimuli",
        "meas_id": stamp,
        "device_info": {"type": "Amp", "site": "/clinic/"},
        "proc_history": [
            {"block_id": stamp, "experimenter": "Technician Roe", "creator": "/clinic/maxfilter"}
            | {"date": (stamp["secs"], 0), "max_info": maxwell}
        ],
    }
    raw = mne.io.RawArray(1e-6 * counts, mne.Info(fields)).set_meas_date(WHEN)
    person = {"first_name": "Erika", "last_name": "Mustermann", "his_id": "MRN-0012345"}
    raw.info["subject_info"] = person | {"birthday": date(1961, 3, 2)}
    vector = {"nrow": 1, "ncol": 3, "row_names": None, "col_names": NAMES, "data": np.ones((1, 3))}
    raw.add_proj(mne.Projection(data=vector, desc="/clinic/Mustermann_ssp.fif : PCA-v1"))
    raw.save(folder / "a_raw.fif", overwrite=True)
    return folder / "a_raw.fif"


def fif_epochs(folder, counts):
    raw = mne.io.read_raw(fif(folder, counts))
    events = mne.make_fixed_length_events(raw, start=1, duration=4)
    epochs = mne.Epochs(raw, events, {"tone": 1}, -1, 2.99, None, proj=False)
    epochs.save(folder / "a_epo.fif")
    return folder / "a_epo.fif"


def gdf(folder, counts):
    head = b"GDF 1.25" + b"MRN-0012345 Mustermann".ljust(80) + b"Technician".ljust(80)
    head += b"2021071409310500" + struct.pack("<q", 1024) + bytes(44)
    head += struct.pack("<qIII", 20, 1, 1, 3)
    head += b"".join(name.encode().ljust(16) for name in NAMES) + b" " * 240 + b"uV      " * 3
    limits = [-32768] * 3 + [32767] * 3
    head += struct.pack("<6d6q", *limits, *limits) + b" " * 240
    head += struct.pack("<6i", *[100] * 3, *[3] * 3) + bytes(96)
    body = counts.reshape(3, 20, 100).swapaxes(0, 1).astype("<i2").tobytes()
    (folder / "a.gdf").write_bytes(head + body + struct.pack("<B3sIIH", 1, b"d\0\0", 1, 101, 769))
    return folder / "a.gdf"


def brainvision(folder, counts):
    counts.T.astype("<f4").tofile(folder / "a.eeg")
    common = "[Common Infos]\nCodepage=UTF-8\nDataFile=a.eeg\n"
    channels = "".join(f"Ch{number}={name},,1,uV\n" for number, name in enumerate(NAMES, 1))
    (folder / "a.vhdr").write_text(
        f"Brain Vision Data Exchange Header File Version 1.0\n{common}MarkerFile=a.vmrk\n"
        "DataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels=3\n"
        "SamplingInterval=10000\n[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n"
        f"[Channel Infos]\n{channels}[Comment]\nErika Mustermann, /clinic/workspace\n"
    )
    (folder / "a.vmrk").write_text(
        f"Brain Vision Data Exchange Marker File, Version 1.0\n{common}[Marker Infos]\n"
        "Mk1=New Segment,,1,1,0,20210714093105000000\n"
    )
    return folder / "a.vhdr"


def eeglab(folder, counts):
    content = {"data": counts, "srate": 100.0, "nbchan": 3, "trials": 1, "pnts": 2000, "xmin": 0.0}
    content |= {"chanlocs": np.rec.fromarrays([NAMES], names="labels"), "event": []}
    content |= {"subject": "Mustermann", "setname": "MRN-0012345", "filepath": "/clinic/"}
    savemat(folder / "a.set", content | {"comments": "Technician Roe"})
    return folder / "a.set"


def egi(folder, counts):
    head = struct.pack(">i6hi5hih", 4, 2021, 7, 14, 9, 31, 5, 0, 100, 3, 1, 0, 0, 2000, 0)
    (folder / "a.raw").write_bytes(head + counts.T.astype(">f4").tobytes())
    return folder / "a.raw"


def mff(folder, counts):
    writer = mffpy.Writer(str(folder / "a.mff"))
    writer.addxml("fileInfo", recordTime=WHEN)
    writer.add_coordinates_and_sensor_layout("HydroCel GSN 32 1.0")
    block = BinWriter(100)
    block.add_block(np.random.default_rng(0).normal(0, 20, (33, 2000)).astype("f4"))
    writer.addbin(block)
    writer.write()
    return folder / "a.mff"


def persyst(folder, counts):
    counts.T.astype("<i2").tofile(folder / "a.dat")
    channels = "".join(f"{name}={number}\n" for number, name in enumerate(NAMES, 1))
    (folder / "a.lay").write_text(
        "[FileInfo]\nFile=a.dat\nFileType=Interleaved\nSamplingRate=100\nHeaderLength=0\n"
        "Calibration=1\nWaveformCount=3\nDataType=0\n[Patient]\nFirst=Erika\nMI=\n"
        "Last=Mustermann\nSex=f\nHand=r\nID=MRN-0012345\nBirthDate=03/02/61\n"
        f"TestDate=2021.07.14\nTestTime=09:31:05\nTechnician=Technician Roe\n"
        f"[ChannelMap]\n{channels}"
    )
    return folder / "a.lay"


def identities_in(content):
    return [mark for mark in (*WORDS, *DATES, *NUMBERS) if mark in content]


def assert_anonymous(info):
    assert info["meas_date"] is None and not info["subject_info"] and not info["experimenter"]


def test_no_output_holds_what_was_planted_in_the_headers(tmp_path, rng):
    counts = rng.normal(0, 20, (3, 2000)).round()
    events = tmp_path / "events.tsv"
    events.write_text("onset\ttrial_type\n" + "".join(f"{t}\ttone\n" for t in range(1, 20, 4)))
    rows = []
    for write in (edf, bdf, fif, fif_epochs, gdf, brainvision, eeglab, egi, mff, persyst):
        path = write(tmp_path, counts)
        info = read_recording(path).raw.info
        assert write is eeglab or info["meas_date"].year == 2021
        rows.append({"participant_id": len(rows), "kind": "meeg", "path": path, "events": events})
    assert len(identities_in((tmp_path / "a_raw.fif").read_bytes())) == len(WORDS) + len(NUMBERS)

    output = tmp_path / "out"
    options = ["meeg.events.tone=tone", "meeg.epoch_start=-0.2", "meeg.ica=true"]
    options += ["meeg.ica_components=2"]
    sheet = write_sheet(tmp_path / "samples.tsv", rows)
    brainloom("run", sheet, output, "--analysis", "evoked", "--cores", 1, "--set", *options)
    files = [path for path in output.rglob("*") if path.is_file()]
    assert not {path.name: marks for path in files if (marks := identities_in(path.read_bytes()))}
    results = list(output.rglob("*.fif"))
    assert len(results) == 4 * len(rows)
    for path in results:
        assert_anonymous(mne.io.read_info(path))
    history = mne.io.read_info(output / "sub-2/meeg/sub-2_desc-clean_raw.fif")["proc_history"]
    assert history[0]["max_info"]["sss_info"]["nfree"] == 3


def test_real_headers_of_further_formats(data, tmp_path, recwarn):
    """Neuroscan's gets a name and a hospital number. The others come with dates of their own."""
    neuroscan = tmp_path / "a.cnt"
    shutil.copyfile(data / "meeg/more_formats/scan41_short.cnt", neuroscan)
    with open(neuroscan, "r+b") as stream:
        for offset, text in ((21, b"MRN-0012345"), (41, b"Technician"), (121, b"Erika Mustermann")):
            stream.seek(offset)
            stream.write(text.ljust(20, b"\0"))
    others = ["more_formats/4Dsim", "more_formats/test_as-raw.con"]
    others += ["meg_fif/somMDYO-18av.ds_raw.fif", "meg_fif/141027_cropped_90Hz_raw.fif"]
    for path in (neuroscan, *(data / "meeg" / name for name in others)):
        before = read_recording(path, sample_format="int16").raw.info
        assert before["subject_info"] or before["meas_date"]
        result = tmp_path / "clean_raw.fif"
        cleaned(path, sample_format="int16").raw.save(result, overwrite=True)
        after = mne.io.read_info(result)
        assert_anonymous(after)
        assert not (after["description"] or after["acq_pars"] or identities_in(result.read_bytes()))
        assert len(after["comps"]) == len(before["comps"])
