//! The `swoop` binary.

fn main() -> std::process::ExitCode {
    swoop::run()
}
