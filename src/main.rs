fn main() -> std::process::ExitCode {
    tailcache::main()
}
