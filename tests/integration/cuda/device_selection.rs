//! Tests which device `--device` chooses, and what the user is told about it.

use std::process::Command;

use super::{simulated, simulator, trace};
use crate::support::{ROOT, TestDir, assert_output_status, run_ok, skip, text};

const SEARCH: &str = "search -q q.fa -d q.fa --outfmt '6 score'";

fn tiny() -> TestDir {
    let dir = TestDir::new();
    dir.write_fasta("q.fa", &["MKWCHY"]);
    dir.write("trace", "");
    dir
}

#[test]
fn auto_says_what_it_chose_and_cuda_insists() {
    let Some(_) = simulator() else { return };
    let dir = tiny();
    let line = "search -q q.fa -d q.fa --outfmt '6 score' --gpu-from 0 --device";
    for (settings, said) in
        [("", "using CUDA device 0"), ("DEVICES=0", "finds no GPU"), ("ARCH=61,89", "not using CUDA device 0")]
    {
        let output = simulated(&dir, settings, &format!("{line} auto")).output().unwrap();
        assert_output_status(&output, 0, &[said]);
        assert_eq!(text(&output.stdout), "45\n");
    }
    assert_output_status(
        &simulated(&dir, "", &format!("{line} cuda:4")).output().unwrap(),
        1,
        &["device 4", "no such device"],
    );
    assert!(run_ok(&mut simulated(&dir, "", "doctor")).contains("sm_89): self-test passed"));
}

#[test]
fn a_gpu_that_computes_wrongly_is_not_used() {
    let Some(_) = simulator() else { return };
    let dir = tiny();
    let run = |device: &str| {
        let mut command = simulated(
            &dir,
            "PATCH=cvt.s32.s8=>cvt.u32.u8",
            &format!("search -q q.fa -d q.fa --gpu-from 0 --device {device}"),
        );
        command.output().unwrap()
    };
    assert_output_status(&run("cuda"), 1, &["failed the self-test"]);
    assert_output_status(&run("auto"), 0, &["using the CPU", "failed the self-test"]);
}

#[test]
fn auto_opens_no_gpu_until_the_work_repays_it() {
    let Some(_) = simulator() else { return };
    let dir = tiny();
    for (flags, opens) in [("", false), ("--gpu-from 37", false), ("--gpu-from 36", true)] {
        let output = simulated(&dir, "TRACE=trace", &format!("{SEARCH} --device auto {flags}")).output().unwrap();
        assert_eq!((text(&output.stdout), !trace(&dir).is_empty()), ("45\n".to_owned(), opens), "{flags}");
        assert_eq!(text(&output.stderr).contains("using CUDA"), opens);
    }
}

#[test]
fn a_machine_with_no_gpu_is_not_told_to_install_a_driver() {
    let Some(_) = simulator() else { return };
    let vendors = std::fs::read_dir("/sys/bus/pci/devices").into_iter().flatten().flatten();
    let mut vendors = vendors.filter_map(|device| std::fs::read_to_string(device.path().join("vendor")).ok());
    if vendors.any(|vendor| vendor.starts_with("0x10de")) {
        return skip("this machine has an NVIDIA GPU");
    }
    let dir = tiny();
    let bare =
        |line: &str| dir.command(line).env_remove("LD_LIBRARY_PATH").env("SWOOP_GPU_FROM", "0").output().unwrap();
    assert_eq!(text(&bare(&format!("{SEARCH} --device auto")).stderr), "");
    let insisted = bare(&format!("{SEARCH} --device cuda"));
    assert_output_status(&insisted, 1, &["no NVIDIA GPU", "CUDA"]);
    assert!(!text(&insisted.stderr).contains("install"));
}

#[test]
fn the_toolkits_stub_does_not_hide_the_driver() {
    let Some(folder) = simulator() else { return };
    let dir = tiny();
    // Like NVIDIA's stub, this has the driver's soname, and every call gives CUDA_ERROR_STUB_LIBRARY.
    dir.write("stub.c", "int cuInit() { return 34; } int cuDriverGetVersion() { return 34; }");
    let compile = "mkdir stubs driver && cc -shared -fPIC -Wl,-soname,libcuda.so.1 stub.c -o stubs/libcuda.so";
    run_ok(Command::new("sh").args(["-c", compile]).current_dir(dir.path("")));
    std::os::unix::fs::symlink(format!("{folder}/libcuda.so.1"), dir.path("driver/libcuda.so.1")).unwrap();
    let with = |path: &str| simulated(&dir, "", SEARCH).env("LD_LIBRARY_PATH", path).output().unwrap();
    assert_eq!(text(&with("stubs:driver").stdout), "45\n");
    if !with("").status.success() {
        assert_output_status(&with("stubs"), 1, &["toolkit's stub", "off LD_LIBRARY_PATH"]);
    }
}

#[test]
fn an_old_driver_is_told_the_version_that_the_kernels_need() {
    let Some(_) = simulator() else { return };
    for (driver, can_rebuild) in [(11080, false), (12040, true)] {
        let output = simulated(&tiny(), &format!("DRIVER={driver}"), SEARCH).output().unwrap();
        assert_output_status(&output, 1, &["too old", "from CUDA 13", "580 or later"]);
        assert_eq!(text(&output.stderr).contains("nvcc of CUDA 12"), can_rebuild);
    }
}

#[test]
fn the_image_takes_no_gpu_that_it_was_not_granted() {
    let recipe = std::fs::read_to_string(format!("{ROOT}/docker/Dockerfile")).unwrap();
    assert!(recipe.contains("NVIDIA_DRIVER_CAPABILITIES=") && !recipe.contains("NVIDIA_VISIBLE_DEVICES="));
}
