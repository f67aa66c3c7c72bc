//! For unit tests only: runs a test again in a child process that loads the simulated CUDA driver (`tests/gpusim`).

/// The environment variable that is set for the child process of [`run_on_simulator`].
const SIMULATED: &str = "SWOOP_TEST_SIMULATED";

/// Whether this process is the child of [`run_on_simulator`].
pub fn is_simulated() -> bool {
    std::env::var_os(SIMULATED).is_some()
}

/// Runs the tests that match `names` on the simulated driver, with `settings` as environment variables. Asserts that
/// `count` tests pass and that the simulator finds no fault.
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
