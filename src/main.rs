fn main() -> std::process::ExitCode {
    rollwatch::main()
}
