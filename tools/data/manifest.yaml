# The public data that tests, tutorials and benchmarks use, with each file's SHA-256. It belongs to
# those credited, under their terms. A file lies at `address` followed by its name, `inside` a wheel
# or a Debian package, or is the `listing` of a folder in a git repository.
# A file without a hash is checked by its recipe, by the values that it gives. With `numbered`, NN in
# a name stands for each number from 01.
- folder: cryoem/aspire_sample
  credit: The ASPIRE developers (GPL-3.0)
  address: https://raw.githubusercontent.com/ComputationalCryoEM/ASPIRE-Python/64ad0dd6afb690547ae48cbdbb38bf62525ed8c7/tests/saved_test_data/
  files:
    sample.mrcs: cf3f65471ba7cdf27749daeb9f4832867a68eb6fa73bfadf2e97cb029166bc6e
    sample_particles_relion30.star: 4c8a0a1f514debc68bd050945cd9ab42e67420eab0ec424c4f705390ad82dfa5
    sample_particles_relion31.star: 5a9fe46ff1e2b84c78c128e724002c047e5ad0dc86c365f8e50c86947a47f13d
- folder: cryoem/capsid_models
  credit: Protein Data Bank entries 1IHM, 3J6R and 2BUK (CC0)
  address: https://raw.githubusercontent.com/nglviewer/ngl/25d45d2b953736c86af0a8d574e876789f49d926/data/
  files:
    1IHM.pdb: c703baa4a07bc6ab53ed8e969dae2685a1efbdd185182b18c6c9a88b2ec3e853
    2buk.pdb: ef64c52adab345658ed7e8a033c27acec992ead800daf8dcf579ac11bad96014
    3J6R.pdb: 3f12b8f915e21ff8ee62852dd4fddd75c581511d815370cc93b7e65081042d8d
- folder: cryoem/capsid_models
  credit: Protein Data Bank entry 1F2N (CC0)
  address: https://raw.githubusercontent.com/biotite-dev/biotite/258793557db6a5992aae69931e04728142588bf1/tests/structure/data/pdb/
  files:
    1f2n.cif: 5d601b7db26aca299127f1d8cb065377901bf3ab2cb64e6927e0dba6e0a1aac0
    1f2n.pdb: 4285b7792a27772207cbe5c18605b0afd7abde1dc906bc666d0984428bc311cd
- folder: cryoem/cryodrgn_star
  credit: The cryoDRGN developers (GPL-3.0)
  address: https://raw.githubusercontent.com/ml-struct-bio/cryodrgn/5b18c4aecd6c5b9dda6a96d2fe69d72e2c4a8a57/tests/data/
  files:
    FinalRefinement-OriginalParticles-PfCRT.star: 24f2a7618ff60b11615da06e3c675fee32db1630d57e8fe74fefb1744fac991e
    relion31.6opticsgroups.star: b405f43975dfc11c1213e19c05ac8620046a6fb248a9c3a51f4ec146700d8ac6
    relion31.mrcs: 89f1b062c639be5e37e219f2e40026c25d386dac05e30106e8a2faac98ec0412
    relion31.star: 3dac86f57bd1390483c47f88d6b5c612ad4209b8bc80bd35a589fb1df0ad20f2
    relion5.star: 7629fb9015d614a6cdb17d0640e881263889a38a61c60ef4d8ced63e7bdd5fcb
- folder: cryoem/relion_refine3d
  credit: The emtable and RELION authors (GPL-3.0)
  address: https://raw.githubusercontent.com/3dem/emtable/07f7759f8fac1304eac9d396b6cc9bef3377f1b9/emtable/tests/star/refine3d/
  files:
    run_it016_data.star: 4a81687a6164123174dfdf7bf284d6c0e5303f0eb6b71181a01f617cfbe78ed6
- folder: dmri/dipy_small
  credit: DIPY's samples (BSD-3-Clause)
  wheel: dipy==1.12.1
  inside: dipy/data/files/
  files:
    small_101D.bval: 18f43dded4f1c463d0d7c225c12cd5e4e60bb5035f888145ede905914c84648f
    small_101D.bvec: 4a161eb1cd6f7815762482c88d0a3525d47cc3c7df92cbbdfac2abfac456bfc2
    small_101D.nii.gz: b96a6c7f60c35f1fa85459017e42d31fea5aebfdc9de03df95564d8407dbd402
    small_64D.bval: 80eaaefe8e9354b369d90c9ae9f4e519be3b132f292fd5b9f4b207cc363f137f
    small_64D.bvec: 5e969cfa35ce015cd87b699460bef6acd16d30f438fdd05ef2572551a2dd2525
    small_64D.nii: 75d43294b9683d3e487d6aa348946396553b6e0dfb1252151d37aa4901deb23a
- folder: dmri/gradient_tables
  credit: The WU-Minn HCP's scheme, from dmipy (MIT)
  address: https://raw.githubusercontent.com/AthenaEPI/dmipy/19514ddf6ac37c1919a2268eeb014a20e0779329/dmipy/data/gradient_tables/
  files:
    bvals_hcp_wu_minn.txt: 175270e901b270179e9f915424e0dad2c6f9dec839f57b6f338b2ef94328465d
    bvecs_hcp_wu_minn.txt: 9c9e906ffcf1cf71d0d83ede7e57ce2b33bfe5a2ad2255667c59b91cc42a3234
- folder: dmri/gradient_tables
  credit: HCP and MGH schemes, from dmipy-fit (AGPL-3.0; HCP's terms are in NOTICE)
  address: https://raw.githubusercontent.com/dmrai-lab/dmipy-fit/a8a31e8abe4d67b2b2fa2162e037b55d027936df/dmipy_fit/data/
  files:
    hcp_191841/NOTICE: 457b078c5864b2fdffd633753917422f13c530ca0280333a0ec1f1c192c34a9b
    hcp_191841/bvals_3T: 74be1d43c57f33d5750adc1a8c561c06de5af9f9741e53255510c7518533f917
    hcp_191841/bvals_7T: 2d27c7f06d8963be4f16268f0d920fb2ec0b76d6aab70d0d468b21209b80d255
    hcp_191841/bvecs_3T: ee3431a3bf3df0b4d87d05bc9040c463e7d395b11a39fc7caa902ab34e9703aa
    hcp_191841/bvecs_7T: 0472d603f16728d3f90775b1b5fc5cbc55ef202058d8bc230878a5f73a9982b1
    mgh_1010/bvals.txt: f090cad7b50886038886c31e47a935813d65c7c22971026dfe2ae873e5ee652e
    mgh_1010/bvecs.txt: b6ccb2eaae766d06291360ebe81291dfe3a4952c1512201b833212664179632a
- folder: dmri/gradient_tables
  credit: HCP and ABCD schemes, from QSIPrep
  address: https://raw.githubusercontent.com/PennLINC/qsiprep/1a9efb691e7c1c437cebeb2bf5fe27f41f527116/qsiprep/data/schemes/
  files:
    ABCD.bval: 888972d067e36da2ef16bdb22c138969aa6ebfc562a4a18260b4f097c3a4ec90
    ABCD.bvec: e86a158f9b0e001b2e9b6667063beae65f39a632573e331ac2986cb30421c143
    HCP.bval: 0c0bd1d3e4fa4d7f2034d5f0bc02c080b18e3231649891350385720f71625e7d
    HCP.bvec: 5e203f1662953cd41bd28a52a3217ec832f8b018f2735cffee1215344c916de0
- folder: dmri/gradient_tables
  credit: Three schemes from NiFreeze (Apache-2.0)
  address: https://raw.githubusercontent.com/nipreps/nifreeze/ce48c644cd2b92d8e1c52fc60265d2642efa74c6/test/data/
  files:
    ds000114_singleshell.bval: be21ab9215e0678877031dc4f38a069dc3c18c61a33297698983b869b6d5990a
    ds000114_singleshell.bvec: babb8abd958e0a8be51aa75fc70c38af6e196afc04596aac1b3bf24a72c83e92
    ds004737_dsi.bval: bbc1e67e00b2ae381756390852ab9d917f54186362625467e8637106a216b0e7
    ds004737_dsi.bvec: d8232e488092d6e6f24b2ec6799e4c35f9cd22b0b2e54616e186a0faf23f1c0e
    hcph_multishell.bval: 110172f88ba2e7c07b10c2e07a881fd1e072911360157e1035619bd009d737a6
    hcph_multishell.bvec: 0218a880476e8e355c373454fd4c90e736c99646d2aaf1f559fca25f106e6bfb
- folder: dmri/gradient_tables
  credit: The UK Biobank's scheme for GE scanners, by Jaemin Shin
  address: https://raw.githubusercontent.com/mr-jaemin/ge-mri/69704a16c95b3fe393038b73b8def026a94e6ce3/tensor/
  files:
    tensor521.dat: 07e955a2837528c937c0287322508fb4118afb1a522dc38bcae89446d447a5e6
- folder: dmri/mdt_b1k_b2k
  credit: Robbert Harms's example data for MDT (LGPL-3.0)
  address: https://raw.githubusercontent.com/robbert-harms/MDT/6a801c9bfef1b2ca6f477e399616eabd1efeb63e/mdt/data/mdt_example_data/b1k_b2k/
  files:
    b1k_b2k.bval: 896cc6413582001c083504df232f6c79ddb04762cbec67cd9ee4f81fc6d3f945
    b1k_b2k.bvec: 40b5ee294762eae4e2d4182260e04193e3788ab43cf4d90c7dda414add8f1e61
    b1k_b2k.prtcl: 2985e471e0797cff3d14e7045f28db0a855fae9a4759fd5e5eac26ff298df580
    b1k_b2k_example_slices_24_38.nii.gz: 993bd917b680805eb5fab213917d9960adff905f6cfd9286c3a748782a81daa4
    b1k_b2k_example_slices_24_38_mask.nii.gz: 18886f0e2ac0105bd9bc01434771315dfabf79607825eb34cdf00cbc66befde0
- folder: dmri/mdt_b6k
  credit: Robbert Harms's example data for MDT (LGPL-3.0)
  address: https://raw.githubusercontent.com/robbert-harms/MDT/6a801c9bfef1b2ca6f477e399616eabd1efeb63e/mdt/data/mdt_example_data/multishell_b6k_max/
  files:
    multishell_b6k_max.bval: 0056c12050007d1792b65d2f54f6cdcc43ba0a98ecbe375280e2d8d761166abd
    multishell_b6k_max.bvec: d491dbf99382178dfcbc4efd5dc45ff5c66c144847b0021f8bf2018a5b18a2ad
    multishell_b6k_max_example_slices_24_38.nii.gz: 2f3391c288151151d57f906d47cd7d1ed1f93a7a3a220336d4a99ccf5efa3dd3
    multishell_b6k_max_example_slices_24_38_mask.nii.gz: 13f9f17ae0016e6098be9ebea54a7415216d7cc81ee3ed20dde228dab75bb51b
- folder: dmri/mrtrix_dwi_ms
  credit: MRtrix3's test data
  address: https://raw.githubusercontent.com/MRtrix3/test_data/7cca5de9b8fc7599d1b9e181905ff5247f123627/
  files:
    dwi_ms.mif: 5a7ee20d4d74fc93d467825229c93b867b773e0bc5530cc601c47190bf63bb3b
- folder: dmri/mrtrix_msmt
  credit: MRtrix3's test data, added by J-Donald Tournier
  address: https://raw.githubusercontent.com/MRtrix3/test_data/7965b150f1021a1ad2d1b2ca531c190a7da4173e/dwi2fod/msmt/
  files:
    csf.mif: 306638f3b9026a81033541e09811cf6c269f663a4d44e6d472816a6b198477cd
    csf.txt: 8deea72d94e972a81d91b32d119dc3af4ad468de5d7c634c55e394f3ad92301a
    dwi.mif: b010a528eea163ca63744154295ed020d99a0bf373bb5ce2e635b9af92799116
    gm.mif: 10157c50c3859b818f2ae47432c89784286f217effb5491ff176e78039241f10
    gm.txt: 1ee7d0bf092c521940f9d98fde060dcabcab37559b799e18e42eab6367b424d7
    mask.mif: 6a03f62a6844d0a5814c08e1ba02ada2ebb4ce0387b77daf2650aab9427df740
    wm.mif: 99b075400daadec475f2c0ceed802a01889b8cbe528168df2c9b75255d6d1f5e
    wm.txt: d4bf2a53c190743fefb4ac9bbe6fcc6478ea9d745cca7679d117cf60aa35d463
- folder: fmri/abide_rest_slices
  credit: ABIDE I (Di Martino et al. 2014; non-commercial), from the R package fMRIscrub (GPL-3)
  address: https://raw.githubusercontent.com/mandymejia/fMRIscrub/f6b489571429f2b7ae87ba36f63ebf540196eac9/
  files:
    data/Dat1.rda: null
    data/Dat2.rda: null
    inst/extdata/Dat1_mask.nii.gz: null
    inst/extdata/Dat2_mask.nii.gz: null
- folder: fmri/atlases_volume
  credit: The AAL atlas (Tzourio-Mazoyer et al. 2002), from MRIcron
  debian: mricron-data
  inside: usr/share/mricron/templates/
  files:
    aal.nii.gz: b512dcd3f36b77f56be7a9a038134096e66314b7e8c31d25875b96bcf6991454
    aal.nii.txt: 1788d6556a9ec056de9867b2382cf1ce1b51b87ae4cfd9cd25de48ae4dde709e
- folder: fmri/atlases_volume
  credit: The AAL atlas (Tzourio-Mazoyer et al. 2002), from the Preprocessed Connectomes Project
  address: https://raw.githubusercontent.com/preprocessed-connectomes-project/abide/fda1ec5d3f53eb97d94352e779f37c3ce46caee1/preprocessing/resources/abide_rois/
  files:
    aal_mask_pad.nii.gz: 80b39158662ad6de8f4948ee5e8a62a3d66e522defad48061fcc834496fdc8cb
- folder: fmri/cifti
  credit: CIFTI.jl's test data (MIT)
  address: https://raw.githubusercontent.com/myersm0/CIFTI.jl/f5e7566920714474558a4ba7d69f61c08f4cb445/test/data/
  files:
    test.dtseries.nii: bebcec69974e1b893ae917b19ffe5b12fb9e4c24ebac7cd71386f9dd7a215135
    test.ptseries.nii: db5b3f24c9876d6fa89fee97be2dcfff049ced8cc309d3fa7c552c9d4099201b
- folder: fmri/cifti
  credit: The Midnight Scan Club (Gordon et al. 2017), from CIFTI.jl
  address: https://raw.githubusercontent.com/myersm0/CIFTI.jl/eae64de69cd9b4553b6770f0f07b5ab98ac56af4/test/data/
  files:
    sub-MSC01_test.dtseries.nii: d58bab5dc9b6e0b1c871a44dabf2412a875a00c31516d36d913a88d1288dfd33
- folder: fmri/cifti
  credit: Gordon et al. (2016), under the HCP's Open Access Data Use Terms
  address: https://raw.githubusercontent.com/edickie/ciftify/2708df1b33c0b37eb404caa27ef0aadeba4a4fdb/ciftify/data/HCP_S900_GroupAvg_v1/
  files:
    Gordon333.32k_fs_LR.dlabel.nii: e6b955a9bfa7c37edadc7b33c8a5415d9b944b367bef2af121e27f58fdeb02bd
- folder: fmri/cni_adhd_rest
  credit: The CNI-TLC 2019 release (Schirmer et al. 2021)
  address: https://raw.githubusercontent.com/mdschirmer/2019_CNI_TrainingRelease/80cac6d92d5ea40a019444e2a1af76682bf757f3/Training/
  files:
    sub-044/timeseries_aal.csv: 81a366bc314f2852324de6da797b4564400417c19d7564bfd7d6d79120bce696
    sub-044/timeseries_cc200.csv: 58a92713d83acfcb4e659ae9dc4cea38713f13c77119cb19f42b4a7ce75cba61
    sub-046/timeseries_aal.csv: fc52f52aa5ea821a321d8da216dcc8ebdb24235f9580aca92db81b224f9cb853
    sub-046/timeseries_cc200.csv: f57e93e2c85cd0b150602cf870a69f9057e3b7c28ad25b1634c70805c8769417
    sub-052/timeseries_aal.csv: 636b7e089b26d6b0cb0369c5be93af84f8979cfbcd3d4a9f201a6d83cfd22813
    sub-055/timeseries_aal.csv: 79a24bbb62334f6d5ba2b52f2343e86f2b72dc522aad074936763b40849b85c4
    sub-056/timeseries_aal.csv: ef9a830cc99856ac08e433b6331b5dbbddd2a6650974ed3b2688189ab073dabd
    sub-061/timeseries_aal.csv: a7d431273462e9a1920d98ff9265afa8a3e80d5c90a366da12c8330827d8a420
    sub-065/timeseries_aal.csv: d6ec5d9084c2388a1eb189ed8e3be5cc24d8b4dff88bd697baee58ea68e8e389
    sub-067/timeseries_aal.csv: 4952a50cfd70ed2e4ae41ac9c32e09c2ebf84ef076eac32d3dc632ced5399c62
    sub-074/timeseries_aal.csv: fc7fd9b3c3be4cf65c9544f7ca38645b647f2b4ebade2ae1867bcc90c25e8c88
    sub-075/timeseries_aal.csv: 9c34a4f6a04e808230746f8265191a8080762dbb24afbd340bd5547b93a5c09f
    sub-088/timeseries_aal.csv: aad5ffdc46d8008e9bd87b5a276031303a0c7d0f50ce14bc74cab3766e4863c2
    sub-091/timeseries_aal.csv: 1b18cc183e6f72aa58f55dda5f1072aa65c19a53f1185ef2850f1dd63ed18e53
    sub-092/timeseries_aal.csv: f8ca0ecf60de2c6cd763a8573b554904de0d5344682dd3cc702751c8903bb380
    sub-093/timeseries_aal.csv: c98b48f60a912148164165c69a0372f629d9600c3fa57f1e9b42f151ff567047
    sub-094/timeseries_aal.csv: add0bc13763efd6ff4ef8427646a37e1693a0dd0632a245d1173a356a7e65e57
    sub-096/timeseries_aal.csv: 72fa93633b7d3a032ce88b2cffff120d92ed2b44e7c964b01c2496a8801d316b
    sub-101/timeseries_aal.csv: 20b68905aaa15f4c163ae0ac09381f174271dde858169bbecbb1b7a14aeed46c
    sub-104/timeseries_aal.csv: 4ee1c63fce76dd37259b06639248027f2fb192d995e2c78ea915db3622b07d0c
    sub-106/timeseries_aal.csv: 3c955263ad12c30e691e52c3b6211f41c182e338cf7aebd090474a488e279c8b
    sub-109/timeseries_aal.csv: e33728a31d82c82ab97b403575f5c3c480ecb91f034c659f816b092cb3fd382b
    sub-110/timeseries_aal.csv: 02506fc76755b55d18d94cee1f188098d600e5fbf6e73f5eb6d335e70c552a9d
    sub-117/timeseries_aal.csv: c33c412a4a3998441bc32f20ddcd8a50222e12de8d03dd33f85a9a304b08d2a2
    sub-118/timeseries_aal.csv: 072309e97c029e56604fc99afa5e275020accf8948311e309cdf6968dce43c87
    sub-121/timeseries_aal.csv: 179bf9dcb58c1caa80d1bf74d3d7093dbc92e8fb912a8b1c38aec1433640955a
    sub-122/timeseries_aal.csv: 301ae77013f0f170be2545d2c26d247a4427883f02e3824d1a1a1a74c78fd293
    sub-123/timeseries_aal.csv: 524bdbccfd94d52b720938d0a9755d934873abf89c941d6f00fcb09fd83592eb
    sub-124/timeseries_aal.csv: b48af0586d1d972625f4a2c5258cd9b7582d24b763287e5bc5b910ee2c906535
    sub-126/timeseries_aal.csv: fdb289eb3acac92af04091df5a5bdf2c0298306d17b86ad14bb6ccd218577f9b
    sub-129/timeseries_aal.csv: 4564850db25587908c741f244c8212554dc52b2f5938bb378142df16fd5129eb
    sub-132/timeseries_aal.csv: e204cdf994faed7fdc3d638a9d10a148478ca13108dabfdab279afc89ef81372
    sub-134/timeseries_aal.csv: a51d4087475e5eaf5e9d1a633c2e1d0f192e9a4d6fea054005c2e396074d85f7
    sub-135/timeseries_aal.csv: 656aca056462be8d655a0dabf89d60f5193cba72b9f1fa3ab01694cf61b3dc9c
    sub-140/timeseries_aal.csv: 69cb98f49787907da33187ec13b85cec016a620a12ed6f60c13545989590f291
    sub-144/timeseries_aal.csv: 4c69f0e510c91c2a0a47e7d2cfde51aae334cffd232450bb74ba6a50bfaa1e81
    sub-147/timeseries_aal.csv: 2253fe052b88d70abf64bd611340e683596ebceb8d9b5ad97ffdc5e5950691d2
    sub-149/timeseries_aal.csv: 5dd68d647ab24431d9f79ee012f060fd17704ce80bc7304059c49092df831101
    sub-155/timeseries_aal.csv: fc7b58b15e9d49c03f00007cb559d0b153f179566695c551200586a4471264f3
    sub-159/timeseries_aal.csv: 96b2a8e66654bae50f00b0b2356c0e3d3be8688d5f36608128fcd26b97e6361a
    sub-160/timeseries_aal.csv: dd19d185ca6baec5497d0564e64010da9bb6163bb13ab5d1244296d2caccf425
    sub-161/timeseries_aal.csv: a3eeff6aeed1ab13af85eb0fc86dd777f3306277dd5dd2a61c355deadc4aa430
    sub-162/timeseries_aal.csv: 42fab27fe19aef8755e0c8d99d0f0e102d997d4a5e948d04ec9ca1979b6db5e1
    sub-163/timeseries_aal.csv: ab9988ec4192ab8b03db7c1e8c83f0ffbb0a8ec478e133ce5e963aa4ccefa9d4
    sub-310/timeseries_aal.csv: 47a636c881aa796b48193f969b527d99352abaec344f30b2d815bda961091088
    sub-311/timeseries_aal.csv: 68224895d1c162be324069aed6e7947a8a0c5fd497498c3fa8f2af6ee3be5440
    sub-313/timeseries_aal.csv: 2f5f857c8418934f82899865850a008f88d81d8b58990bc7a0cd1ccc0bcc2156
    sub-314/timeseries_aal.csv: 6eb1e77b348171cb4c7b62c613d3fc2226f0aa447bad8c200c1b56af9419e8fe
    sub-315/timeseries_aal.csv: 5e8517709a62670e491c17e64777b1d7d263528c387b9c3e8f229053a6a314b8
    sub-317/timeseries_aal.csv: 1aad89d53657d43902d28b722f2047d9e904d7d7a5cfe005ebbe731df9d02841
    sub-319/timeseries_aal.csv: 4470e5530a001a28e7db122cca73ba47fc6daafc8a4633bc67ade298dd3ead43
    sub-320/timeseries_aal.csv: 3544d2512ca761b851df59f9c996d2aee9d96e49476106eaaa7335aa9d3f7c48
    sub-322/timeseries_aal.csv: 2ccbcd1155e34f7bcdeea9a88389bf2ae899dbc6cdfcec5f28ba9612855aa776
    sub-323/timeseries_aal.csv: 74cf2d3f93d52fa9045e6b98a4efcd2669c7ee107ab7b5f46b79965a8df978df
    sub-326/timeseries_aal.csv: 6a45202d5065e5a15054d69d362fea526a3047f7a0edfaf692a2e8ade1c5a5d8
    sub-327/timeseries_aal.csv: f4402760a2a1c83bea5160dac8e7bf89970b19aedbf8b0c18acd7c5c085f5cd5
    sub-330/timeseries_aal.csv: 51f2b275c4617ae50ddca76420189928bb5bb2a3842ce78d836334cbf24739a0
    sub-332/timeseries_aal.csv: 7e7ce066559cd683228dce970f87a0652f12e5e01f658d5b7311c755493910aa
    sub-333/timeseries_aal.csv: df0ec1da19694966b235363ae08d2503976948f0ded40792751f8a3f0ddbd168
    sub-334/timeseries_aal.csv: 3a0a6c98a3ff84563798ae7a7f64daa2c3c869fa5f52acb4e51bc97312430bbe
    sub-335/timeseries_aal.csv: ec0f4c7ae6715c1b7707a2c856005b00b1c490a867ddaace094efb1efc0217fd
    sub-338/timeseries_aal.csv: 90a39f0fe489211f3e454f62c488efe73d2a3266e23589926b6cde1fe2894231
- folder: fmri/cni_adhd_rest
  credit: The CNI-TLC 2019 release (Schirmer et al. 2021)
  address: https://raw.githubusercontent.com/mdschirmer/2019_CNI_TrainingRelease/80cac6d92d5ea40a019444e2a1af76682bf757f3/SupportingInfo/
  files:
    aal_MNI_V4.nii: 7d2dc216442618fe4cead857efdac420f26dc067f3250a80459c363f1ce445ac
    cc200_atlas_2mm.nii.gz: 64ecc393dfcceb2616d217e74a6d69048a254b8b203b34865160e2d199e2068d
    phenotypic_training.csv: 4efa628e9883526767823b2a2da6c431f8937912448880612402802851784589
- folder: fmri/feedback_sims
  credit: Sanchez-Romero et al. (2019), Network Neuroscience 3:274 (CC0)
  address: https://raw.githubusercontent.com/cmu-phil/example-causal-datasets/a23adc349a23fc34d258193b45c60522ca6355b4/simulated/feedbacks/data/
  numbered: 60
  files:
    Network1_amp/sim-NN.Network1_amp.continuous.txt: null
    Network3_amp/sim-NN.Network3_amp.continuous.txt: null
    Network5_amp/sim-NN.Network5_amp.continuous.txt: null
    Network5_cont/sim-NN.Network5_cont.continuous.txt: null
    Network5_cont_p3n7/sim-NN.Network5_cont_p3n7.continuous.txt: null
    Network6_amp/sim-NN.Network6_amp.continuous.txt: null
    Network6_cont/sim-NN.Network6_cont.continuous.txt: null
    Network7_amp/sim-NN.Network7_amp.continuous.txt: null
    Network8_amp_amp/sim-NN.Network8_amp_amp.continuous.txt: null
    Network8_amp_cont/sim-NN.Network8_amp_cont.continuous.txt: null
- folder: fmri/fmriprep_confounds
  credit: An ABIDE I subject, from ciftify (MIT)
  address: https://raw.githubusercontent.com/edickie/ciftify/ce1876b22747ef76b797de5056ec38cab8fc5e66/tests/data/
  files:
    sub-50005_task-rest_bold_confounds.tsv: fcd7d92e7667e57fa3d50841991b809e7846679dec7cca24ef61da0e25514ce2
- folder: fmri/fmriprep_confounds
  credit: nilearn's test data (BSD)
  wheel: nilearn==0.13.1
  inside: nilearn/interfaces/fmriprep/data/
  files:
    test-v21_desc-confounds_timeseries.json: 904876427b13245d20480b52a321ae5a7534012c7aae4cfc68ac702c73e473db
    test-v21_desc-confounds_timeseries.tsv: 2561e75b028c374430038566827a6ce47bc684e68437a53fb484b3652b7c89bc
    test_desc-confounds_regressors.json: 3211331eca77a0995c4cd15201c14923b3e807a15dc69bd923634fac29837cb8
    test_desc-confounds_regressors.tsv: dfe2eeb71797907d117b01bb32dc48a54a624ce302a4da594e30fdeb45536c31
- folder: fmri/fsl_filtered_func
  credit: The NIfTI-1 example, from the R package oro.nifti (BSD-3-Clause)
  address: https://raw.githubusercontent.com/cran/oro.nifti/ccc895cc660bef1448d46b1c1baeda5300bce463/inst/nifti/
  files:
    filtered_func_data.nii.gz: fb233ad2e821191f9bde1b1be3788260e90e6d39cf596ce930addcecadad6725
- folder: fmri/haxby_bold
  credit: Haxby et al. (2001), from PyMVPA (CC BY-SA 3.0)
  address: https://raw.githubusercontent.com/PyMVPA/PyMVPA/20f0335f98bbb59a0e11bc0b7a469edf8681a9a1/mvpa2/data/haxby2001/sub001/BOLD/
  files:
    task001_run001/bold_1slice.nii.gz: d15c9164814eaa25b7fb3b62f976524e55051e1973ff2b90b4e966b6c3259248
    task001_run001/bold_25mm.nii.gz: fb8da73b747bd3f8f0c7cacf38c7173f3ec8ba1eb3a776003fa14880c31846e7
    task001_run001/bold_moest.txt: 543cc831ad65e5121094eee85f358888c6ee2ba15c4d4bfaff61a0a8beea234f
    task001_run002/bold_1slice.nii.gz: bf879fb923c81fdff11b1170b1724fa68beb0e9fa042bc053260d9d0e4d68c42
    task001_run002/bold_25mm.nii.gz: c349c15e761f580d7d0de365d05c6a7c269496e75a3ad58ca05a34ed15f91d5d
    task001_run002/bold_moest.txt: 693e945318eeef0deae27fe4155bd15589cbf602ebce632c811af2801f520a9e
    task001_run003/bold_1slice.nii.gz: ae04aadb1ed6dc365dc117f522a3584aba0a8ac99fae008078147c94289ced49
    task001_run003/bold_25mm.nii.gz: a2e72670e8380a337870ada7a8896211b849f1987107d6fd99171cc48a8bdc60
    task001_run003/bold_moest.txt: a98e22c606d4ec90199da415065155aaaef4bcb36fd7c42299c84596b7e38408
    task001_run004/bold_1slice.nii.gz: 60ed27e90dff5417cfe7118f87b59a1cae73367ab6578bdd873b57db22a00cdb
    task001_run004/bold_25mm.nii.gz: 96780e718abc001d2c1c4996a9187e85b427e9fa2500e56716ff8873fded63ca
    task001_run004/bold_moest.txt: 4fb904347edef30f6bf43880c7f315337aa807c4c3cd5ba711671c02782079b2
- folder: fmri/haxby_bold
  credit: Haxby et al. (2001), from PyMVPA (CC BY-SA 3.0)
  address: https://raw.githubusercontent.com/PyMVPA/PyMVPA/20f0335f98bbb59a0e11bc0b7a469edf8681a9a1/mvpa2/data/
  files:
    mask.nii.gz: 8d879d35aaeee3afddfb69a7e1b8dd2b3be446671452d7e841dc6588845f2877
- folder: fmri/haxby_bold/masks_25mm
  credit: Haxby et al. (2001), from PyMVPA (CC BY-SA 3.0)
  address: https://raw.githubusercontent.com/PyMVPA/PyMVPA/20f0335f98bbb59a0e11bc0b7a469edf8681a9a1/mvpa2/data/haxby2001/sub001/masks/25mm/
  files:
    brain.nii.gz: 06baff59204b30dfdae31845f2b9b3fac2bb3363d558b8955000536c4567a151
    gray.nii.gz: 84ea63ac81d75119f8d82aaf8da40cbb403b215bf872f8aaae4b060b6814ca18
    hoc.nii.gz: 9785889c78ae9cbbe9ac8fcc551afde66600187940c1106dc71bd6f85ea98f73
    white.nii.gz: d3799c20fdbeece63e352e146fd385ffd7352ad9d5fe952c9ba5f57bbd07a56d
- folder: fmri/layouts
  credit: The BIDS community's examples
  listing: https://github.com/bids-standard/bids-examples
  commit: ca54a02e55548090fced87f38a28bae13a1f692d
  files:
    7t_trt.files.txt: b7b374b44f95bc40d81d9c90ae6b3b6fc73a19058d3f092522a568e3d7bfdc15
    ds000001-fmriprep.files.txt: 4abb226e2fdcb0048b05c150b5d114db7f069b2ea7da12d10b3ddc7c15dee862
    ds114.files.txt: 9c96768ff150313a9e489afbc306a66fdaa0e72ecb5db1129b1613fe08e07207
- folder: fmri/layouts/ds000001-fmriprep.sidecars
  credit: The BIDS community's examples
  address: https://raw.githubusercontent.com/bids-standard/bids-examples/ca54a02e55548090fced87f38a28bae13a1f692d/ds000001-fmriprep/
  files:
    dataset_description.json: 7c9a9f9914ec1f9b20a25571c014f407100b6db5ac6b88dbf5ac23a08f9642be
- folder: fmri/layouts/ds000001-fmriprep.sidecars
  credit: The BIDS community's examples
  address: https://raw.githubusercontent.com/bids-standard/bids-examples/ca54a02e55548090fced87f38a28bae13a1f692d/ds000001-fmriprep/sub-10/func/
  files:
    sub-10_task-balloonanalogrisktask_run-1_space-MNI152NLin2009cAsym_res-2_desc-preproc_bold.json: 2d775196afdb5800dde2fa9491f33d2b7b0e3d0662647a89854c5bd60c400db9
- folder: fmri/layouts
  credit: QSIPrep's expected outputs
  address: https://raw.githubusercontent.com/PennLINC/qsiprep/1a9efb691e7c1c437cebeb2bf5fe27f41f527116/qsiprep/tests/data/
  files:
    dscsdsi_outputs.txt: e2c4135e61036f69cab601b5ccc7945170fa3c1ee435cfaeab116e8eb86abc4a
    maternal_brain_project_outputs.txt: 64451c165124e111c4b0f61cf38fe1e94bc74b02b695774458ae1277a42f64d6
- folder: fmri/netsim
  credit: FMRIB's NetSim (Smith et al. 2011)
  address: https://raw.githubusercontent.com/i6092467/GVAR/e06268f87fbe923580af14b2cab26399191747a6/datasets/fMRI/raw_data/
  files:
    sim1.mat: 7201bbd41f796b86965cbb4a5f83b02845c9fea00baa987c96a4d3a07b28e19f
    sim2.mat: bb2c03fffa8ecd33803c6897c1fd94cb751feff8b2a4e47c92e0e4e374c262c6
    sim3.mat: 50e42e322d0c22994d5293ce30235967b3ee5bd2e1826e65c319f6bf268bed34
- folder: fmri/netsim
  credit: FMRIB's NetSim (Smith et al. 2011)
  address: https://raw.githubusercontent.com/breakwa/Diffusion-TS/f9cc669d74c200ffbfdb3cd1305bcc53aa21208f/Data/datasets/fMRI/
  files:
    sim4.mat: ea9e41cf9aceb00bbb887e11a447ba9965401c20557507ca914e20521e67a0b8
- folder: fmri/neurolib_gw
  credit: The neurolib authors (MIT)
  address: https://raw.githubusercontent.com/neurolib-dev/neurolib/9b6b2b8f082c0cfa212f05576ead55bf23046d6f/neurolib/data/datasets/gw/subjects/
  files:
    NAP_001/functional/BOLD_rsfMRI.mat: b0bd42631c91ce0e99c082b98bdf7f4948ae5718fc3c1429f5397c54df8edf80
    NAP_001/structural/DTI_CM.mat: 8326b0f04bb7bd233156a49e7e9e7017663dc95b3d601bcb42020f762ae57b36
    NAP_001/structural/DTI_LEN.mat: 9bbdce2ee86f284eceb74f372e2cc66862cdaa6f137bc78915e97a245c9579d8
    NAP_002/functional/BOLD_rsfMRI.mat: adb9fb392aa01cfbbbebb3af5be97f28ecec0c33111ed4c1f151d6dcd2b154b2
    NAP_002/structural/DTI_CM.mat: 9e80cfd16629d7199297978b63b5bd586add20376af2584d35ec21e79be7ea6c
    NAP_002/structural/DTI_LEN.mat: 1f865eb80e33a657b5074c8a35fb1c500edd72b777b8c5fc704770a9e4995082
    NAP_007/functional/BOLD_rsfMRI.mat: 73ad4e16d43f88a4c3624ba1d9a5a2695d82ca8de557b107e825a8cd9cc6a3ad
    NAP_007/structural/DTI_CM.mat: 39e1ecd788e691ba16c6574433ac4664d7a3037ac52c75c0a4594961602aec26
    NAP_007/structural/DTI_LEN.mat: f530bf063a7e4a37194ad20f5ea4534eef96d4d7b997f2f182ff7d13d9c51b51
    NAP_009/functional/BOLD_rsfMRI.mat: 75091402fed146af74b98eb52cf1ac1fa8ebffc5e1b7f3bfa8f4e012a5b29a4d
    NAP_009/structural/DTI_CM.mat: 938f73f08319a6b0bfd118975024d38d56aefe0530362a1e55d34453caee947c
    NAP_009/structural/DTI_LEN.mat: 8a7f14f9321d9c50856a2781d4d5420fc8b679654866be8f7801b9ee4a60ef5b
    NAP_013/functional/BOLD_rsfMRI.mat: 4690e8f435222cd8a6aa78c0061e6d9193bfd80c613c912476c0e9370990801d
    NAP_013/structural/DTI_CM.mat: 7b9167270d0701203d9a2294536c7d1c5dc9b142f5649594a51b298fab6a138e
    NAP_013/structural/DTI_LEN.mat: 592cfa7d2644eb91b5a695ba63884280ea25c426cb0bf78a5a3ec8fc915c7aff
- folder: fmri/surface_rest_fsaverage5
  credit: BrainSpace's tutorial (Vos de Wael et al. 2020; BSD)
  wheel: brainspace==0.3.0
  inside: brainspace/datasets/preprocessing/
  files:
    sub-010188_ses-02_task-rest_acq-AP_run-01.fsa5.lh.mgz: 8e1a7ceb56b7f9fc5b5c2de2db5c7f978a3b1d6c86e3b7eb251b3c262bbfaafc
    sub-010188_ses-02_task-rest_acq-AP_run-01_confounds.txt: d94687049887a352d073887e8ccd0c580ddd3f2350df5c9d960c8dfc2278d858
- folder: fmri/surface_rest_fsaverage5
  credit: Desikan et al. (2006), from the ENIGMA Toolbox (BSD-3-Clause)
  address: https://raw.githubusercontent.com/MICA-MNI/ENIGMA/d66a7ef320a913f9441bf1089b44f1dad11e5724/enigmatoolbox/datasets/parcellations/
  files:
    aparc_fsa5.csv: be8984177d648bf79935a898352d7069a41222e6eea6736f094236bf2cb9c365
- folder: groups/fcon1000_thickness
  credit: The 1000 Functional Connectomes Project (Biswal et al. 2010; Rutherford et al. 2022; non-commercial)
  address: https://raw.githubusercontent.com/predictive-clinical-neuroscience/PCNtoolkit-demo/81967c1e158feeaa3651aed6decee80f3018a563/data/
  files:
    fcon1000.csv: 6cff2415da82466f5b3cac197947fd30ab2891a2427adedc590fb403844c73fc
- folder: groups/ms_tract_profiles
  credit: Johns Hopkins University and the Kennedy-Krieger Institute (Goldsmith et al. 2012), from the R package refund (GPL >= 2)
  address: https://raw.githubusercontent.com/cran/refund/309db7775d521ade1f1a7fe1ea9c7dd5785b553d/data/
  files:
    DTI.RData: null
- folder: groups/nbs_schizophrenia
  credit: The NBS toolbox's example (Zalesky et al. 2010; GPL-3.0)
  address: https://raw.githubusercontent.com/SNeuroble/NBS_benchmarking/074f9781d1d77883261833f95f080a14d25bab13/NBS1.2/SchizophreniaExample/
  files:
    COG.txt: 88c07f38bd28973c2c384378f466920dc14abbe36987bdb4ebe3495ea2c2bdf5
    designMatrix.txt: db96845eaa37126fac116661d05ac228b92646fef997f933ff7824931114cf5e
    matrices.mat: 52ff71526912c8cbe3f93c1680a55c518232285ac9ce575e0691241fc317a7f3
    nodeLabels.txt: a7cdf88bfdd6809aff88d145b72275365bb3c94dd5ec5151301630f11836f9fc
- folder: meeg/eeg_formats
  credit: The MNE-Python contributors
  address: https://raw.githubusercontent.com/mne-tools/mne-python/8aa8dec45a522363be02cba78d0856442b208067/mne/io/brainvision/tests/data/
  files:
    test.eeg: 0023a682b3291e095acb593472eb06d00e630c7abcfabad5ebc3ef46faafe850
    test.vhdr: 5ab4716f7a5894c789c627338dd2f01ed1e81a43d847eda3511438b4e2f02345
    test.vmrk: 009d3c61d422f1c69677b7eca0d2856f2b9ee096a4e2c4fdabbfeb50571902c2
- folder: meeg/eeg_formats
  credit: The MNE-Python contributors
  address: https://raw.githubusercontent.com/mne-tools/mne-python/8aa8dec45a522363be02cba78d0856442b208067/mne/io/edf/tests/data/
  files:
    test.bdf: d97eb2809b8314bf097493b8e2b04140b86722e0de749a563fa6bab2bc63554a
- folder: meeg/eeg_formats
  credit: The MNE-Python contributors
  address: https://raw.githubusercontent.com/mne-tools/mne-testing-data/e31ecb0ab137b3d89c938d0985d42f1d2ffb2bad/EEGLAB/
  files:
    test_raw_2021.set: 0d3d1b766c50fd56c67d309810200a9c80ed5f3045eb84ec4ea84b2c36ff975c
    test_raw_event_duration.set: 702a35de5a81ac1203d57d813ba3e501fee66e51de1d2fb180b1614d502f83b1
- folder: meeg/eegmmidb
  credit: PhysioNet's EEG Motor Movement/Imagery data (Schalk et al. 2004; Goldberger et al. 2000)
  address: https://physionet.org/files/eegmmidb/1.0.0/
  files:
    S001/S001R03.edf: 3427c8d01bff1380bc9ab9f27a35ece2af5dfadf3e291bbc05eb66e4dadbfe2e
    S001/S001R07.edf: 6320a941815eb7a0bc632e32c07c88b6e2281a0e2f177e8f49e2d0a16231145c
    S001/S001R11.edf: d5296b9232b0ad88b7022155cbcde618df44d4b0db046ce3bec54f8f8644207a
    S002/S002R03.edf: cbabe29620b19978454bc429f59976f6ee8f32f6392e4fcdf7e463981248072c
    S002/S002R07.edf: cdba64ad60574903248aed651d393c148df3c611eebdc9694717a04e2e2deef3
    S002/S002R11.edf: 694bd9fbee1305dbc212ea4eecb8930750f5e08f8cc8ea45e2b94c92ac5f5a7d
    S003/S003R03.edf: ebf184ea51d9aa3178190583f428db02f184e22412ff300a5f224776d1e8dbb4
    S003/S003R07.edf: d8a610bf60a19c1d653a11633f7df40bd7b3eca976bebf2b525eb65017fdf044
    S003/S003R11.edf: 0563c2a26f759d849d6b99b3efb6047d1e1d288f80c0c16f5f07403bd0029271
    S004/S004R03.edf: b24e3ae9d302935be06c0905d1e925ad68a94b4a5b20dc659cbc63bb8481d503
    S004/S004R07.edf: eb00bf6a816a6ded6f93e0b96d2a1c2ae8f6d13a59e39d475bf94d57fb842643
    S004/S004R11.edf: a8b96b32782329f12accdc222331545707be4cd497f97f158de4c06e87235f8c
    S005/S005R03.edf: 3bf2695b66661a274bb099dd093c8f2eb4ede8a7068ec4bfd0a1fe9f4bfc0e18
    S005/S005R07.edf: 630fbaf27a7a962a4a8bd61396b6a1c4f56b44e85fa5e9400016ca19085ad1f9
    S005/S005R11.edf: a4d4111c206de3c094d23c9fbaf2b3fece74eff7a68a11073f29dad9800653d4
    S006/S006R03.edf: 1bedb6634f28af44942c14901aa82f420858bc367fd5830482b4e8cf7a28bbf1
    S006/S006R07.edf: 56b8c705b9c1406546ce90bee6373172f43ec8bb5437aa9772dc2512405e6a17
    S006/S006R11.edf: ce5ef60e07d2b1db8492739786eec2bcc6bb9e85b05fa0c9f2851e3a0f3e9907
    S007/S007R03.edf: af7f2fe4fc8ae5b727a2cee5e41a58ad0aca7907f0da83b67a754ea7e94ff3a9
    S007/S007R07.edf: d801688adfc14ce87dd52f4308b0dbf72fffba30fc5d5b66a4c05a4f3b9310d6
    S007/S007R11.edf: a2ec8339ddfd99168bfa0fdb6b94145fcf6e17abd9816f950d3182f888928b76
    S008/S008R03.edf: ab3ea90d829e1e2e10bb6e551e828e66ac6262ec7bc24e2e17db6e1e350088fe
    S008/S008R07.edf: 9e05bf83ad067538667ab853081165b854b3d13ee334c4185ee5f40aa6b76a7e
    S008/S008R11.edf: ef072b260a1d92c45d5d43a2a38c2affc8db37bc2da3df2d0962c44cdc449131
    S009/S009R03.edf: f5718a37aa5ea43c8f52dd01326ce09568a71f52e1b2750e0e8e2145e88b6e4a
    S009/S009R07.edf: 9d737ae61e6b01feee5a8cd22c219cfa84e8c5f67210a04dd08ad08aa61d82ce
    S009/S009R11.edf: 2e1eac06f72f940fe826ff9c6b963bc686c1c7357d2b860e351baa263684f66b
    S010/S010R03.edf: 49016ed40a1c17164b7b56031d567ee96b00b0b3755fab072c1d78db9ccdab73
    S010/S010R07.edf: cf59750f6f9576e106875f257673940cbaf2b0d62e1d3b1a45260dbc46c1981b
    S010/S010R11.edf: 4e8a3c50558c9dce96ab060d4883d19fbfe5e859989d7c633bf9f88a6a65d467
- folder: meeg/eegmmidb_imagery
  credit: PhysioNet's EEG Motor Movement/Imagery data (Schalk et al. 2004; Goldberger et al. 2000)
  address: https://physionet.org/files/eegmmidb/1.0.0/
  files:
    S001/S001R04.edf: 3d161f88e1c00632585287d2ce584c2bc0f08862438eb255ea8723e00fac693d
    S001/S001R08.edf: 358fb5189220725141968ae285fbe9e3f36210b834ffba71d940af308e3aca68
    S001/S001R12.edf: 2b281c9b687b4c4176e83251d74743721f2d6ebd76656a972a3b9c44d9d88cd5
    S002/S002R04.edf: fcd37831378c411d50c223d97ffbc00949be2271d093f1d8e56bbe7c02bd1539
    S002/S002R08.edf: 02d64941f6bcd1635bc7dd187a9553331b73933e9771f4e7c59249dfc5632c5a
    S002/S002R12.edf: a3d166b23375942a5ccf352924f7766f0ca9cfd1bac7951175e710d978f5239f
    S003/S003R04.edf: 7d0732eea963488a53153835524e55c2b68220b0a0c7c5be99e535a9f5367e7f
    S003/S003R08.edf: 0f50978bb972e693b8c758a9223a2d9fa35c7f117226391090bcc32a83ce765d
    S003/S003R12.edf: bbf7137bfa7905724741e95359fa090439d4422c07bdba16c792acb09ebd6421
    S004/S004R04.edf: c9ddf0294961f0b877192a2479802b9c6c88403682a17b5ad679fd6485aa6f59
    S004/S004R08.edf: 1ab5909b183413283a7ea76e35311a68a4688558f0044b9faab3987291cbdb92
    S004/S004R12.edf: c44b7be0464d86be4d460ec66432869b7b3e8dcaa2067af02d6e772abf5c11de
    S005/S005R04.edf: 956d0857b17b040955fee9b2384f818f85bfb02248c387d9aa7930c42934ca0c
    S005/S005R08.edf: eeed6c328ee256dd2c20d1808e05819bed4ce56b8de1c57914ded00565b6b7bc
    S005/S005R12.edf: dfaf07c8ecc583b07363485596258e66a75fb33169496c62918c6dd0803814ce
    S006/S006R04.edf: 4bd532bb728e1f2ed2afc0a5c162830a07465b6a4a58e105d1316c6ff1921f3b
    S006/S006R08.edf: 006e55ec16590f5f5b9230ac53a2f8fd0660960fa7b4b512ff61f8f7e2f8714e
    S006/S006R12.edf: 296b5cb14549098dc55ee047cc9ff63faccf480e432b94797ff73cc7209b7353
    S007/S007R04.edf: 3b31e50c4a5ebbb25459b1ebdf802b7ca86010857637580aacd53067350553a6
    S007/S007R08.edf: fa8cfc38727e908be4626cf82b19533f7a761f102319696e53e4ee2d61b1092b
    S007/S007R12.edf: 70cd3287d6b4821661521954206f86dde9f5e62904edd76cc0cf1d03fe112df3
    S008/S008R04.edf: 034a26131e1425e6374a459e5887b1f831f7bfdb101a3658d2cd07620cf2c06b
    S008/S008R08.edf: 534c25b65a4fa68afe29a5c0272a686ac474e638c86521b177660d888401f374
    S008/S008R12.edf: ddced4ba4dc801313554039823fa1826d0dd52648f87a5ee5ada8e9cdd0678c8
    S009/S009R04.edf: 705f53460954e465e7a6ef45bd1f64e675548c08e9238dfb1f448713f9e559f8
    S009/S009R08.edf: a8121c688ffca3db1d3b1f61dd53d6636ac91763cd2269b39636c65dfc6e4fe2
    S009/S009R12.edf: 0c3f9700d6bfd8a8dd797803d61b80852688709011e5863f4e13e9ec3948191f
    S010/S010R04.edf: 8e68b22936cbcb7f84ed8ff037cb4a99f01064589d181c8056dbef06c1c7159b
    S010/S010R08.edf: b468e77d0c8a73377b4510220c6be95bdefd572f6ed5c4b5f539c9dc0bdef485
    S010/S010R12.edf: 0983609a12e6fd9b3ae99fd6968938ec5a3b012948894602233a65b720ac3975
- folder: meeg/meg_fif
  credit: Brainstorm's example, shared by Francois Tadel
  address: https://raw.githubusercontent.com/mne-tools/mne-testing-data/e31ecb0ab137b3d89c938d0985d42f1d2ffb2bad/CTF/
  files:
    somMDYO-18av.ds_raw.fif: dff9637b1a85e8de0066948756c9254b237ebcd20d5681222324861bf19f4e9f
- folder: meeg/meg_fif
  credit: The MNE-Python contributors
  address: https://raw.githubusercontent.com/mne-tools/mne-testing-data/e31ecb0ab137b3d89c938d0985d42f1d2ffb2bad/SSS/
  files:
    141027_cropped_90Hz_raw.fif: a30e14685e82059a8d997d1720a91329fb2c3baafec61dd3e3fd49dc05b14142
- folder: meeg/more_formats
  credit: The MNE-Python contributors
  address: https://raw.githubusercontent.com/mne-tools/mne-testing-data/e31ecb0ab137b3d89c938d0985d42f1d2ffb2bad/EEGLAB/
  files:
    test_epochs.fdt: 42f06d049283bbf4cda4b54785bee916a8e09de87cf188c3bf1b6e329d6fe34c
    test_epochs.set: 9224939267e2ff5cba9bd17041d572894ed16438d97450005dee113efe55fa7e
- folder: meeg/more_formats
  credit: The MNE-Python contributors
  address: https://raw.githubusercontent.com/mne-tools/mne-testing-data/e31ecb0ab137b3d89c938d0985d42f1d2ffb2bad/EEGLAB/
  files:
    test_raw_h5.set: 44a8b5da4b182c02ee99d569ac147e7b199c4289b48edb1790e7359232cbf717
- folder: meeg/more_formats
  credit: The MNE-Python contributors
  address: https://raw.githubusercontent.com/mne-tools/mne-testing-data/e31ecb0ab137b3d89c938d0985d42f1d2ffb2bad/KIT/
  files:
    test_as-raw.con: 4d3112d78286458e09beb2bdfd85cf9ee21f89abf9d02096704aebeaae0df23b
- folder: meeg/more_formats
  credit: The MNE-Python contributors
  address: https://raw.githubusercontent.com/mne-tools/mne-testing-data/e31ecb0ab137b3d89c938d0985d42f1d2ffb2bad/BTi/
  files:
    4Dsim/c,rfDC: e922b0a3ccbd1a6b6341a05682899d0f703c5fbb34bcb03d97a3a9b936f9e15b
    4Dsim/config: 87668a2af8798b9a1ab9672a9377b52d48d5c236b4512d017f95c01b2b2a5de5
    4Dsim/hs_file: 3910c6a54390ab001d4189e34ac192492b06c3a77a8aa192f741e3f852ac7177
    4Dsim/simdata.txt: ffe6fe71c6b033ccb590432cfc122caa7845dd3c64285a30864731c53db92476
- folder: meeg/more_formats
  credit: The MNE-Python contributors
  address: https://raw.githubusercontent.com/mne-tools/mne-testing-data/e31ecb0ab137b3d89c938d0985d42f1d2ffb2bad/CNT/
  files:
    scan41_short.cnt: f58b7182f6be670159a79090fb666d3f1ed6645f5b488d0016940fd2b8b7e5b6
- folder: surfaces/brain_landmarks
  credit: Free et al. (2001), from the R package shapes (GPL-2)
  address: https://raw.githubusercontent.com/cran/shapes/450a6306f3516703147c784b6e3d63aa66c6c5fb/data/
  files:
    brains.rda: 2da403b5c12057fe9e412587502fd7e0d2592b2e48d4df86a6800cfb6a9be3d3
- folder: surfaces/fslr32k_group
  credit: The WU-Minn HCP, under its Open Access Data Use Terms
  address: https://raw.githubusercontent.com/edickie/ciftify/ce1876b22747ef76b797de5056ec38cab8fc5e66/ciftify/data/HCP_S1200_GroupAvg_v1/
  files:
    S1200.L.midthickness_MSMAll.32k_fs_LR.surf.gii: 2a42c69cd906397bc115749511a05d796867dd67dc2bc092147c1d93527c2da6
    S1200.R.midthickness_MSMAll.32k_fs_LR.surf.gii: 1673ebc509182061ba9da0a5e74477faa79fbaf89804d97f3b4f06aea501b06c
    cvs_avg35_inMNI152.aparc.32k_fs_LR.dlabel.nii: ea95b8d62f789f5dcd0117c0c5b8b5c2062ff7b22e7b56c030043a9c2168d7de
- folder: surfaces/fslr32k_group
  credit: The WU-Minn HCP, under its Open Access Data Use Terms
  address: https://raw.githubusercontent.com/edickie/ciftify/ce1876b22747ef76b797de5056ec38cab8fc5e66/ciftify/data/standard_mesh_atlases/
  files:
    L.sphere.32k_fs_LR.surf.gii: 1846b053f870405466776d004d714cc1da0cec7361761c65a864782dd09f30a8
- folder: surfaces/fslr32k_group
  credit: Desikan et al. (2006), from the Diedrichsen lab
  address: https://raw.githubusercontent.com/DiedrichsenLab/fs_LR_32/8ad85c20b95dcab5c8935a85eeb634b35db833ae/
  files:
    Desikan.32k.L.label.gii: a9028073b07593853616c172c8d80eba202a8e3e245f0762a0e3fee770d6ba61
    Desikan.32k.R.label.gii: 543d15b0d1ffb63ff6f9cd68662e70bb8fb9d927026858f8ae35d5fb20d9a4f0
- folder: surfaces/fslr32k_individuals
  credit: An ABIDE I subject, from ciftify (MIT)
  address: https://raw.githubusercontent.com/edickie/ciftify/ce1876b22747ef76b797de5056ec38cab8fc5e66/tests/data/
  files:
    sub-50005.L.midthickness.32k_fs_LR.surf.gii: 1626563718684f752b2267498455e6a6c5722861e2fd2d2be48e464fbd72608a
    sub-50005.R.midthickness.32k_fs_LR.surf.gii: 89e2e6b8f13bd0d8bee85ff580ba4955e06485c309f52a8cd8d7fba278c06726
- folder: surfaces/fslr32k_individuals
  credit: The WU-Minn HCP, under its Open Access Data Use Terms
  address: https://raw.githubusercontent.com/sina-mansour/connectome-spatial-smoothing/ae62502ddfa85313da43ae53126c8d2344d82201/code/Connectome_Spatial_Smoothing/data/sample/
  files:
    sample.native.L.white.32k_fs_LR.surf.gii: 3496e538ccd2de1b895c9ff8ace3019ecfe1ad467739669c2df8e23f5fc8e726
    sample.native.R.white.32k_fs_LR.surf.gii: 2c40f73c97280f0a32111ead17a90b717fb3b09d5bce882f8113e9a51378ca2b
- folder: twins/australian_twins
  credit: Martin and Jardine (1986), from the R package OpenMx (Apache-2.0)
  address: https://raw.githubusercontent.com/cran/OpenMx/703d276b758cec1aea674547b5b55814f12b497d/data/
  files:
    twinData.rda: 328a9ca43dfbf4b974f6ab3104e148cd087c0e9cb54ae74b255c0dac940a6bbf
- folder: twins/holstein_milk
  credit: Vazquez et al. (2010), from the R package pedigreemm (GPL-2 or later)
  address: https://raw.githubusercontent.com/cran/pedigreemm/c5f4e001fa777d3704f7eaab575b32fac3a06f47/data/
  files:
    milk.rda: 6c3e02d21c5cd91d47ba3be990b4c8dc484c1b1dde7abde3804885d24fb84078
    pedCows.rda: 316f60dd0d99b8d73371fa53ca64fda7b9cd693db1db331ffd1f5c1a612394b3
- folder: twins/mouse_hs1940
  credit: Valdar et al. (2006), from GEMMA's example (GPL-3 or later)
  debian: gemma-doc
  inside: usr/share/doc/gemma/example/
  files:
    mouse_hs1940.anno.txt.gz: 91c53522394e8f09020a4728828b84cf4d6aacb517cd289441fd142bebfe8ea1
    mouse_hs1940.fam.gz: 60fd73e2c7aaf56969c3da7c534add01ba2ea0b8398666f9ec68ac7f075c1ed5
    mouse_hs1940.geno.txt.gz: 39399cd4f60b4d841a92020ccd4ee1e1717797fb406541d91da0067adb1a857c
    mouse_hs1940.pheno.txt.gz: 5c1cb9b6d394d6d27f0f2dd4ab9166fc565fcd9ed51f020eb9da17ac91ba0368
- folder: twins/pedigrees
  credit: Mrode (2005), from the R package nadiv (GPL-2 or later)
  address: https://raw.githubusercontent.com/cran/nadiv/87dd7d0f9234668d2cc2cfd9830c282a3f1b35ed/data/
  files:
    Mrode2.rda: 4f89c9839f383df760f7e057058005f698cb0b3e0b843ca41193b003ad9a1e29
- folder: twins/pedigrees
  credit: The R package kinship2, by Therneau and Sinnwell (GPL-2 or later)
  address: https://raw.githubusercontent.com/cran/kinship2/e953ef7864a8564c75b19a56c2ba732934c85500/data/
  files:
    sample.ped.tab.gz: f09aa0df56710742d1de8a8f7a77bad5ab10e510bcdc9323cb0cc7e35f2b8664
