//! Compiles the gRPC API, and the CUDA kernels if there is an nvcc. It never looks for a GPU.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs, io};

use prost::Message;

/// Each virtual architecture, the real architectures that get machine code from it, and whether its PTX is kept for
/// the driver to compile on other GPUs.
const TARGETS: [(u32, &[u32], bool); 5] =
    [(75, &[75], true), (80, &[80, 86, 89], true), (90, &[90], true), (100, &[100], false), (120, &[120], true)];

fn main() -> Result<(), Box<dyn Error>> {
    let out = PathBuf::from(env::var("OUT_DIR")?);
    compile_api(&out)?;
    compile_kernels(&out)?;
    link_alias(&out)
}

/// Links an empty library that is named `libcuda.so` and needs `libcuda.so.1`. `src/cuda/libcuda.rs` says why.
fn link_alias(out: &Path) -> Result<(), Box<dyn Error>> {
    if env::var("CARGO_CFG_TARGET_OS")? != "linux" {
        return Ok(());
    }
    fs::write(out.join("empty.c"), "")?;
    for (name, file, needs) in [("libcuda.so.1", "needed.so", None), ("libcuda.so", "alias.so", Some("./needed.so"))] {
        let mut command = cc::Build::new().try_get_compiler()?.to_command();
        command.args(["-shared", "-nostdlib", &format!("-Wl,--no-as-needed,-soname,{name}"), "empty.c", "-o", file]);
        if !command.args(needs).current_dir(out).status()?.success() {
            return Err(format!("{command:?} failed").into());
        }
    }
    Ok(())
}

fn compile_api(out: &Path) -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=proto");
    let public = protox::compile(["swoop/v1/search.proto"], ["proto"])?;
    fs::write(out.join("descriptors.bin"), public.encode_to_vec())?;
    let all = protox::compile(["swoop/cluster/v1/cluster.proto"], ["proto"])?;
    // The header variant of a shard file's entries is larger than the others, but occurs only once in a file.
    let builder =
        tonic_prost_build::configure().enum_attribute(".swoop.cluster", "#[allow(clippy::large_enum_variant)]");
    Ok(builder.compile_fds(all)?)
}

fn compile_kernels(out: &Path) -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=kernels");
    for variable in ["NVCC", "CUDA_HOME", "SWOOP_REQUIRE_KERNELS"] {
        println!("cargo::rerun-if-env-changed={variable}");
    }
    let (fatbin, stamp) = (out.join("kernels.fatbin"), out.join("kernels.stamp"));
    println!("cargo::rustc-env=SWOOP_CUDA_MAJOR=0");
    // Clippy needs no kernels, and would compile them again in its own output folder.
    if cfg!(clippy) {
        return Ok(fs::write(fatbin, [])?);
    }
    let Some(nvcc) = find_nvcc() else {
        let advice = "set NVCC or CUDA_HOME, or run scripts/install-tools";
        if env::var_os("SWOOP_REQUIRE_KERNELS").is_some_and(|value| !value.is_empty() && value != "0") {
            return Err(format!("SWOOP_REQUIRE_KERNELS is set, but there is no nvcc; {advice}").into());
        }
        println!("cargo::warning=no nvcc, so this build searches on the CPU only; for GPUs, {advice}");
        fs::write(stamp, [])?;
        return Ok(fs::write(fatbin, [])?);
    };

    let run = |command: &mut Command| -> Result<String, Box<dyn Error>> {
        let output = command.output().map_err(|error| format!("cannot run {}: {error}", nvcc.display()))?;
        if !output.status.success() {
            eprintln!("{}", String::from_utf8_lossy(&output.stderr));
            return Err(format!("{} failed", nvcc.display()).into());
        }
        Ok(String::from_utf8(output.stdout)?)
    };
    let version = run(Command::new(&nvcc).arg("--version"))?;
    let major = version.split_once("release ").and_then(|(_, release)| release.split('.').next());
    println!("cargo::rustc-env=SWOOP_CUDA_MAJOR={}", major.ok_or("nvcc --version names no release")?);
    let known = run(Command::new(&nvcc).arg("--list-gpu-arch"))?;
    let mut command = Command::new(&nvcc);
    // Uncompressed PTX is what the simulated driver reads.
    command.args(["-fatbin", "-no-compress", "-std=c++17", "--threads=0", "kernels/swoop.cu", "-o"]).arg(&fatbin);
    for (arch, real_archs, keeps_ptx) in TARGETS {
        // CUDA 12 before 12.8 lacks the last two targets.
        if known.lines().any(|line| line == format!("compute_{arch}")) {
            let code: Vec<String> = real_archs
                .iter()
                .map(|real| format!("sm_{real}"))
                .chain(keeps_ptx.then(|| format!("compute_{arch}")))
                .collect();
            command.arg(format!("-gencode=arch=compute_{arch},code=[{}]", code.join(",")));
        }
    }

    // Cargo also runs this script after an edit to `proto/`, and nvcc takes over a minute. So the stamp file records
    // nvcc's inputs, and nvcc runs only if they have changed.
    let mut inputs = format!("{command:?}{version}").into_bytes();
    let mut sources = fs::read_dir("kernels")?.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?;
    sources.sort();
    for source in sources.iter().filter(|path| path.extension().is_some_and(|kind| kind == "cu" || kind == "cuh")) {
        inputs.extend(fs::read(source)?);
    }
    if fs::read(&stamp).ok().as_ref() != Some(&inputs) {
        fs::write(&stamp, [])?;
        run(&mut command)?;
        fs::write(stamp, inputs)?;
    }
    Ok(())
}

fn find_nvcc() -> Option<PathBuf> {
    if let Some(nvcc) = env::var_os("NVCC").filter(|nvcc| !nvcc.is_empty()) {
        return Some(nvcc.into());
    }
    let home = env::var_os("CUDA_HOME").map(|home| Path::new(&home).join("bin"));
    let path = env::var_os("PATH").unwrap_or_default();
    let mut folders = home.into_iter().chain(env::split_paths(&path)).chain([PathBuf::from(".tools/cuda/bin")]);
    folders.find_map(|folder| {
        Some(folder.join("nvcc").with_extension(env::consts::EXE_EXTENSION)).filter(|nvcc| nvcc.is_file())
    })
}
