//! The `oddwatch` binary.

fn main() -> std::process::ExitCode {
    oddwatch::command_line()
}
