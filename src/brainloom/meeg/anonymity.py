"""Taking out of a recording's header all that could tell whose it is."""

from typing import Any

import mne

# What an analysis needs. Any other field is left behind, whatever a format or MNE puts there.
_KEPT = (
    *("sfreq", "highpass", "lowpass", "line_freq", "chs", "ch_names", "nchan", "bads", "dig"),
    *("dev_head_t", "ctf_head_t", "dev_ctf_t", "comps", "projs", "custom_ref_applied"),
    "kit_system_id",
)


def anonymise(raw: Any) -> None:
    """In place. MNE's own `anonymize` keeps the age to the day, and some free text."""
    raw.set_meas_date(None)
    fields = dict(mne.create_info(raw.ch_names, raw.info["sfreq"]))
    fields |= {key: raw.info[key] for key in _KEPT if key in raw.info}
    # After Maxwell filtering, MNE takes the data's rank from this record.
    fields["proc_history"] = [
        {"max_info": {"sss_info": sss, "max_st": {}, "sss_ctc": {}, "sss_cal": {}}}
        for record in raw.info["proc_history"]
        if (sss := record.get("max_info", {}).get("sss_info"))
    ]
    for number, projector in enumerate(fields["projs"], 1):
        # Neuromag names a projector after the file that it came from.
        if projector["desc"] != "Average EEG reference":
            projector["desc"] = f"Projector {number}"
    raw.info = mne.Info(fields)
    raw.annotations.extras = None
