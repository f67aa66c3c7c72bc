//! Tests of choosing and loading PTX, and of reading the settings.

use gpusim::CudaResultCode;

use crate::rig::{Rig, assert_status, module, settings, shape};

/// A fatbin with a machine-code entry, then PTX for each target with a kernel that returns that target.
fn fatbin(targets: &[u32], flags: u64) -> Vec<u8> {
    let texts = targets.iter().map(|&target| (1_u16, module(target, &format!("mov.u32 %r0, {target};")) + "\0"));
    let mut entries = Vec::new();
    for (kind, payload) in [(2, "\x7fELF".to_string())].into_iter().chain(texts) {
        let mut header = [0; 64];
        header[..2].copy_from_slice(&kind.to_le_bytes());
        header[4] = 64;
        header[8..16].copy_from_slice(&payload.len().to_le_bytes());
        header[40..48].copy_from_slice(&flags.to_le_bytes());
        entries.extend(header.into_iter().chain(payload.into_bytes()));
    }
    [&[0x50, 0xED, 0x55, 0xBA, 1, 0, 16, 0], &entries.len().to_le_bytes(), &entries[..]].concat()
}

#[test]
fn the_newest_ptx_that_runs_is_chosen() {
    let on = |arch| Rig::new(&[("GPUSIM_ARCH", arch)]).run(fatbin(&[90, 75], 0), shape(1));
    assert_eq!(on("89").unwrap(), [75]);
    assert_eq!(on("120").unwrap(), [90]);
    assert_eq!(on("70").unwrap_err().code, CudaResultCode::NO_BINARY_FOR_GPU);
}

#[test]
fn bad_images() {
    let mut rig = Rig::new(&[]);
    assert_status(rig.load(fatbin(&[75], 0x8000)), "compressed");
    assert_status(rig.load(&fatbin(&[75], 0)[..100]), "damaged");
    assert_status(rig.load("text"), "lacks .version");
    assert_status(rig.load(module(75, "mov.u32 %r0 1;")), "expected ;");
}

#[test]
fn the_driver_must_know_the_ptx_version() {
    let load = |driver| Rig::new(&[("GPUSIM_DRIVER", driver)]).load(module(75, "").replace("8.0", "9.0"));
    load("13000").unwrap();
    assert_eq!(load("12090").unwrap_err().code, CudaResultCode::UNSUPPORTED_PTX_VERSION);
}

#[test]
fn patches() {
    let patched = |patch| Rig::new(&[("GPUSIM_PATCH", patch)]).run(fatbin(&[75], 0), shape(1));
    assert_eq!(patched("%r0, 75=>%r0, 3").unwrap(), [3]);
    assert_status(patched("absent=>"), "not in the PTX");
}

#[test]
fn bad_settings() {
    for variable in
        [("GPUSIM_ARCH", "89,12"), ("GPUSIM_MEMORY", "1G"), ("GPUSIM_FAIL", "cuInit"), ("GPUSIM_PATCH", "a")]
    {
        assert_status(settings(&[variable]), variable.0);
    }
}
