"""The words of the report: what its stages and rows mean, and whose experiments it repeats."""

from __future__ import annotations

STAGES = {
    "client": "The host puts the treelets that have been read into slots, and evicts others.",
    "server": "The changed slots are uploaded. A device that shares the host's memory copies none.",
    "raycast": "Each ray finds its voxel, and notes whether it wanted a finer one.",
    "analysis": "The device collects from a few of the rays what they saw and what they wanted.",
    "readback": "That feedback and the picture come back to the host.",
    "presort": "The host turns the feedback into requests, with the largest error first.",
    "load": "Other threads read and decode the requested treelets, while later frames are drawn.",
    "shade": "The hits are turned into colours.",
}

ROWS = {
    **{f"{stage}_ms": f"mean time of the {stage} stage in a frame" for stage in STAGES},
    "median_frame_ms": "half of the frames take less",
    "p99_frame_ms": "99 of 100 frames take less",
    "frame_ms": "mean time of a frame",
    "streaming_share": "analysis, readback, presort, client and server, over the frame time",
    "requested": "treelets that the rays of a frame ask for",
    "uploaded_slots": "slots that change in a frame",
    "copies": "transfers that take them to the device",
    "evicted": "treelets that give up their slots in a frame",
    "treelet_kib": "size of a slot",
    "file_mib": "size of the model's file",
    "fill": "share of the slots' bytes that is used",
    "one_view_mib": "buffer that one converged view needs",
    "payload_ratio": "least share of a copy that must have changed; 0 copies one range for all",
    "server_ms": "time of uploading the changed slots of a frame",
    "phase": "part of the flight",
    "frames": "its length",
    "frames_to_converge": "until the picture is final, once the camera rests",
    "image_error": "1 − SSIM, where 0 is the converged picture",
    "way": "how the frames are drawn: a sampling, a budget, one method, or a smaller image",
    "median_ms": "median time of a frame",
    "mean_ms": "mean time of a frame",
    "rate_over_full": "median speed-up over casting every pixel",
    "time_over_full": "mean time, over that of casting every pixel",
    "within_target": "share of the frames that are at most a quarter late",
    "ssim": "structural similarity to the converged picture, where 1 is the same",
    "scaled_ssim": "what a smaller image reaches in the same time",
    "frames_to_exact": "until the exact picture, once streaming has settled",
    "error_with_prefetch": "image error in a fast turn, with prefetching",
    "error_without": "the same without it",
}

_WEISSIG = (
    "Felix Weißig, “Erstellung, Segmentierung und Out-Of-Core-Speichermanagement von Sparse Voxel "
    "Octrees”, diploma thesis, Bauhaus-Universität Weimar, 2013"
)
# By the name of an experiment.
SOURCES = {
    "stages": [f"The stages are those of {_WEISSIG}, chapter 5."],
    "treelet-size": [f"This repeats section 5.3 of {_WEISSIG}."],
    "upload": [f"This repeats section 5.4 of {_WEISSIG}."],
    "response": [f"This repeats section 5.5 of {_WEISSIG}."],
    "path": [f"The stages are those of {_WEISSIG}, chapter 5."],
    "reuse": [
        "The comparison with resolution scaling, and the amortised method, follow Thomas Marmann, "
        "“Beschleunigung des Renderings Paralleler Koordinaten mittels Auflösungsskalierung und "
        "Temporaler Rekonstruktion”, bachelor's thesis, Universität Stuttgart, 2020.",
        "The choice of a method for each region follows Ralf Petring, “Multi-Algorithmen-"
        "Rendering”, dissertation, Universität Paderborn, 2013.",
        "The cached method is hierarchical image caching, as taught in Matthias Fischer, "
        "“Algorithmen für hochkomplexe Virtuelle Szenen”, lecture 13, 2012.",
        "Prefetching culls as described by Anne-Lena Kowalka, “Analyse der Sichtbarkeitsberechnung "
        "anhand des View Frustum Cullings”, bachelor's thesis, HAW Hamburg, 2016.",
    ],
}
