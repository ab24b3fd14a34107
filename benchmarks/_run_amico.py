"""Run in AMICO's own environment: fit NODDI to dwi.nii in a folder, and print the fit's seconds."""

import os
import sys
import time

import amico

os.chdir(sys.argv[1])
# amico.setup() would spend minutes on grids of directions that the fit does not use.
amico.lut.precompute_rotation_matrices(12, 500)
amico.util.fsl2scheme("dwi.bval", "dwi.bvec", "dwi.scheme", bStep=100)
run = amico.Evaluation()
run.set_config("nthreads", int(sys.argv[2]))
run.load_data("dwi.nii", "dwi.scheme", mask_filename="mask.nii", b0_thr=10)
run.set_model("NODDI")
run.generate_kernels()
run.load_kernels()
start = time.perf_counter()
run.fit()
seconds = time.perf_counter() - start
run.save_results()
print(f"\n{seconds}")
