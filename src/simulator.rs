//! Runs unit tests in a child process that has the simulated CUDA driver.

/// Set for the child process of [`run_on_simulator`].
const SIMULATED: &str = "SWOOP_TEST_SIMULATED";

pub fn is_simulated() -> bool {
    std::env::var_os(SIMULATED).is_some()
}

/// Runs the `count` tests with these names in a process that has the simulated driver.
pub fn run_on_simulator(names: &[String], count: usize, settings: &[(&str, String)]) {
    use std::io::Write;

    if include_bytes!(concat!(env!("OUT_DIR"), "/kernels.fatbin")).is_empty() {
        assert!(std::env::var_os("CI").is_none(), "this build has no CUDA kernels");
        return writeln!(std::io::stderr(), "SKIPPED the simulator: this build has no CUDA kernels").unwrap();
    }
    let mut command = std::process::Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/with-gpusim"));
    command.arg(std::env::current_exe().unwrap()).args(names).env(SIMULATED, "1").envs(settings.iter().cloned());
    let output = command.output().unwrap();
    let log = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    let has_faults = log.matches("gpusim:").count() > log.matches("gpusim: injected").count();
    assert!(log.contains(&format!("ok. {count} passed")) && !has_faults, "{settings:?}: {log}");
}
