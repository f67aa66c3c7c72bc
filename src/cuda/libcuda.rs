//! Finds NVIDIA's driver library before any GPU is opened, and says what to do if there is none that can run the
//! kernels.

use std::fs;
use std::sync::LazyLock;

use cudarc::driver::{DriverError, sys};
use swoop_core::internal::error::{Error, Result};

use super::errors::ExplainDriverError;

/// The fatbin that `build.rs` compiles from `kernels/`. It is empty in a build without nvcc.
pub static KERNELS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/kernels.fatbin"));
/// The major version of the CUDA toolkit that compiled the kernels. The driver must support that version or a later.
const TOOLKIT_MAJOR: &str = env!("SWOOP_CUDA_MAJOR");

/// The CUDA version that the driver supports. This must succeed before any other call, because
/// cudarc panics on a missing library or function.
pub fn driver_version() -> Result<(i32, i32)> {
    if KERNELS.is_empty() {
        return Err(Error::unavailable("this swoop was built without nvcc, so it has no CUDA kernels"));
    }
    if !has_driver() {
        return Err(Error::unavailable(match has_nvidia_gpu() {
            true => {
                "there is no CUDA driver (libcuda.so.1); install the NVIDIA driver, or give the container --gpus all"
            }
            false => "this machine has no NVIDIA GPU, which CUDA needs",
        }));
    }
    let number = version_number().explain()?;
    let (major, minor, toolkit) = (number / 1000, number % 1000 / 10, TOOLKIT_MAJOR.parse().unwrap_or(0));
    if major >= toolkit {
        return Ok((major, minor));
    }
    let driver = match toolkit {
        12 => " to 525 or later",
        13 => " to 580 or later",
        _ => "",
    };
    let rebuild = if major >= 12 { format!(", or build swoop with the nvcc of CUDA {major}") } else { String::new() };
    Err(Error::unavailable(format!(
        "the driver is too old: it supports CUDA {major}.{minor}, and the kernels are from CUDA {toolkit}; \
         update it{driver}{rebuild}"
    )))
}

/// The driver's CUDA version as 1000 * major + 10 * minor. The library must have been loaded.
fn version_number() -> Result<i32, DriverError> {
    let mut number = 0;
    // SAFETY: the pointer is to a live integer.
    unsafe { sys::cuDriverGetVersion(&mut number) }.result().map(|()| number)
}

/// Whether a user has reason to expect a GPU on this machine. This opens no device.
pub fn is_gpu_expected() -> bool {
    // The toolkit's stub library alone does not count as a driver.
    has_nvidia_gpu() || (has_driver() && version_number() != Err(DriverError(sys::CUresult::CUDA_ERROR_STUB_LIBRARY)))
}

/// Whether the PCI bus has a display controller with NVIDIA's vendor number.
fn has_nvidia_gpu() -> bool {
    fs::read_dir("/sys/bus/pci/devices").into_iter().flatten().flatten().any(|device| {
        let starts =
            |file, start| fs::read_to_string(device.path().join(file)).is_ok_and(|text| text.starts_with(start));
        starts("vendor", "0x10de") && starts("class", "0x03")
    })
}

fn has_driver() -> bool {
    static HAS_DRIVER: LazyLock<bool> = LazyLock::new(|| {
        #[cfg(target_os = "linux")]
        bypass_stub();
        // SAFETY: this loads the driver's library, whose initialisers we trust as any CUDA program does.
        unsafe { sys::is_culib_present() }
    });
    *HAS_DRIVER
}

/// Keeps the toolkit's stub from hiding the driver. cudarc asks for `libcuda.so` first, which is also the stub's name.
/// If that name leads to anything but the driver, this loads an empty library under it. The empty library depends on
/// `libcuda.so.1`, the real driver, where every function is then found.
#[cfg(target_os = "linux")]
fn bypass_stub() -> Option<()> {
    use std::io::Write;
    use std::os::fd::AsRawFd;

    use libloading::Library;

    // SAFETY: as in `has_driver`.
    let open = |name: &str| unsafe { Library::new(name) }.ok();
    // SAFETY: the address is only compared.
    let address = |library: &Library| unsafe { library.get::<*const ()>("cuInit") }.ok().map(|symbol| *symbol);
    let driver = open("libcuda.so.1")?;
    let is_shadowed = open("libcuda.so").is_some_and(|other| address(&other) != address(&driver));
    std::mem::forget(driver);
    if is_shadowed {
        let mut file = fs::File::from(rustix::fs::memfd_create("libcuda", rustix::fs::MemfdFlags::CLOEXEC).ok()?);
        file.write_all(include_bytes!(concat!(env!("OUT_DIR"), "/alias.so"))).ok()?;
        std::mem::forget(open(&format!("/proc/self/fd/{}", file.as_raw_fd()))?);
    }
    Some(())
}
