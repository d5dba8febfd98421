//! A simulated tenant, a folder and the binary.

mod daemon;
mod sink;
mod tls;

use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{LazyLock, MutexGuard};
use std::time::{Duration, Instant};

use chrono::{DateTime, TimeDelta, Utc};
pub use daemon::{Daemon, Process, alerts_of, get};
pub use rollwatch::simulator::{
    CLIENT_ID, CLIENT_SECRET, Certificate, Domain, Fault, Idp, Point, Product, Simulator, World,
};
pub use serde_json::{Value, json};
pub use sink::Sink;
pub use tls::{Flaw, flawed_server, in_front_of};

pub const BINARY: &str = env!("CARGO_BIN_EXE_rollwatch");
pub const TENANT: &str = "aaaaaaaa-0000-0000-0000-000000000001";
pub const DOMAIN: &str = "contoso.com";
pub const WRITE: &str = "Domain-InternalFederation.ReadWrite.All";
pub const NONE: [&str; 0] = [];

pub static RUNTIME: LazyLock<tokio::runtime::Runtime> = LazyLock::new(|| tokio::runtime::Runtime::new().unwrap());

pub fn days(from_now: i64) -> DateTime<Utc> {
    Utc::now() + TimeDelta::days(from_now)
}

pub fn adfs_certificate(from: i64, until: i64) -> Certificate {
    Certificate::new("ADFS Signing - sts.contoso.com", days(from), days(until))
}

/// Waits for a state, never for a speed: the limit only ends a test that has failed.
#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let started = Instant::now();
    while !holds() {
        assert!(started.elapsed() < Duration::from_secs(90), "gave up waiting for {what}");
        // Asking often would take the cores from the daemons that other tests wait for.
        std::thread::sleep(started.elapsed().clamp(Duration::from_millis(50), Duration::from_millis(150)));
    }
}

/// From below the ephemeral range, where another test's socket cannot take it before it is used.
pub fn free_port() -> u16 {
    static TRIED: AtomicU32 = AtomicU32::new(0);
    // Test runs on one machine start at different places.
    let start = std::process::id().wrapping_mul(100);
    let next = || 20_000 + (start.wrapping_add(TRIED.fetch_add(1, Ordering::Relaxed)) % 12_000) as u16;
    let is_free = |port: &u16| std::net::TcpListener::bind(("127.0.0.1", *port)).is_ok();
    std::iter::repeat_with(next).take(1000).find(is_free).unwrap()
}

pub fn in_repository(path: &str) -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR")).join(path)
}

pub fn utf16(text: &str) -> Vec<u8> {
    format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect()
}

/// The rollwatch commands that a text suggests.
pub fn commands_in(text: &str) -> Vec<String> {
    text.split('`').skip(1).step_by(2).filter(|command| command.starts_with("rollwatch ")).map(str::to_owned).collect()
}

pub struct Lab {
    pub simulator: Simulator,
    pub folder: tempfile::TempDir,
}

impl Lab {
    /// One steady AD FS domain, a subdomain and a managed one.
    pub fn new() -> Self {
        Self::with(adfs_certificate(-100, 265))
    }

    /// Entra has missed the successor for two days.
    pub fn pending() -> Self {
        let lab = Self::with(adfs_certificate(-347, 18));
        lab.world().idps[0].generate(days(-2));
        lab
    }

    pub fn with(signer: Certificate) -> Self {
        Self::on(Product::Adfs, signer)
    }

    pub fn on(product: Product, signer: Certificate) -> Self {
        let lab = Self { simulator: Simulator::start().unwrap(), folder: tempfile::tempdir().unwrap() };
        lab.simulator.add_idp(Idp::new(product, signer)).unwrap();
        {
            let mut world = lab.world();
            world.federate(TENANT, DOMAIN, 0);
            world.domain(TENANT, "contoso.onmicrosoft.com");
            *world.domain(TENANT, "mail.contoso.com") = Domain::subdomain();
        }
        lab.write("ca.pem", lab.simulator.ca_pem());
        lab.configure("", "");
        lab
    }

    pub fn writable(self) -> Self {
        self.world().tenant(TENANT).permissions.push(WRITE);
        self
    }

    pub fn world(&self) -> MutexGuard<'_, World> {
        self.simulator.world()
    }

    pub fn federation(&self) -> Value {
        self.world().domain(TENANT, DOMAIN).federation.clone()
    }

    pub fn set(&self, key: &str, value: impl Into<Value>) {
        self.world().domain(TENANT, DOMAIN).federation[key] = value.into();
    }

    /// As [`Self::set`], by a user at an address, whom the audit log names.
    pub fn write_as(&self, [user, address]: [&str; 2], key: &str, value: impl Into<Value>) {
        let mut world = self.world();
        world.log_a_write(TENANT, user, address);
        world.domain(TENANT, DOMAIN).federation[key] = value.into();
    }

    pub fn read_the_audit_log(&self, after: &str) {
        self.world().tenant(TENANT).permissions.push("AuditLog.Read.All");
        self.configure("", &format!("audit_log = true\n{after}"));
    }

    pub fn events(&self, kind: &str) -> Vec<Value> {
        let history = self.run("history --format json").expect(0, &[]).json();
        history["events"].as_array().unwrap().iter().filter(|event| event["kind"] == kind).cloned().collect()
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    /// `before` the tenant, and `after` it.
    pub fn configure(&self, before: &str, after: &str) {
        self.configure_tenants(before, &format!("{}{after}", self.simulator.tenant_toml("contoso", TENANT)));
    }

    pub fn configure_tenants(&self, before: &str, tenants: &str) {
        self.write(
            "config.toml",
            format!("listen = '127.0.0.1:0'\nstate_dir = 'state'\npoll_interval = '1s'\n{before}\n{tenants}\n"),
        );
    }

    pub fn edit_config(&self, from: &str, to: &str) {
        let config = self.read("config.toml");
        assert!(config.contains(from), "{from} is not in {config}");
        self.write("config.toml", config.replace(from, to));
    }

    /// It inherits no variable, and trusts only the simulator's CA.
    pub fn program(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command.current_dir(self.folder.path()).env_clear().stdin(Stdio::null());
        command
            .env("SIMULATOR_SECRET", CLIENT_SECRET)
            .env("ROLLWATCH_CONFIG", "config.toml")
            .env("SSL_CERT_FILE", "ca.pem");
        command
    }

    pub fn command(&self, arguments: &str) -> Command {
        let mut command = self.program(BINARY);
        command.args(arguments.split_whitespace());
        command
    }

    pub fn python(&self, script: &str) -> Command {
        let mut command = Command::new("python3");
        command.arg(in_repository(&format!("tests/scripts/{script}"))).current_dir(self.folder.path());
        command.env("REQUESTS_CA_BUNDLE", "ca.pem").env("NO_PROXY", "127.0.0.1");
        command
    }

    /// A daemon whose clock follows [`Self::jump`].
    pub fn start_with_a_false_clock(&self) -> Daemon {
        self.jump("+0");
        let library = format!("/usr/lib/{}-linux-gnu/faketime/libfaketimeMT.so.1", std::env::consts::ARCH);
        let faked = [
            ("FAKETIME_TIMESTAMP_FILE", "time"),
            ("FAKETIME_NO_CACHE", "1"),
            ("FAKETIME_DONT_FAKE_MONOTONIC", "1"),
            ("LD_PRELOAD", &library),
        ];
        Daemon::spawn(self.command("run").envs(faked))
    }

    /// To an offset from the true time, such as `+20h`.
    pub fn jump(&self, offset: &str) {
        self.write("next-time", offset);
        std::fs::rename(self.path("next-time"), self.path("time")).unwrap();
    }

    /// The binary under a shell's `ulimit` options.
    pub fn limited(&self, limits: &str, arguments: &str) -> Command {
        let mut command = self.program("/bin/sh");
        command.args(["-c", &format!("trap '' XFSZ; ulimit {limits}; exec \"$0\" {arguments}"), BINARY]);
        command
    }

    pub fn run(&self, arguments: &str) -> Ran {
        Ran::of(&mut self.command(arguments))
    }

    /// In a shell, in another directory, and with no variable that names the configuration.
    pub fn paste(&self, command: &str) -> Ran {
        let elsewhere = tempfile::tempdir().unwrap();
        let mut shell = self.program("/bin/sh");
        shell.current_dir(elsewhere.path()).env_remove("ROLLWATCH_CONFIG").env("SSL_CERT_FILE", self.path("ca.pem"));
        Ran::of(shell.env("PATH", PathBuf::from(BINARY).parent().unwrap()).args(["-c", command]))
    }

    /// Pastes a command that prints a plan, and again with the flags that the plan asks for.
    #[track_caller]
    pub fn carry_out(&self, command: &str) {
        let plan = self.paste(command).expect(0, &["Nothing was written"]).stdout;
        let flags = plan[plan.find("--apply").unwrap()..].lines().next().unwrap().trim_end_matches('.');
        self.paste(&format!("{command} {flags}")).expect(0, &["Done"]);
    }

    /// Gives the daemon once it has finished a poll of its own.
    pub fn start(&self) -> Daemon {
        let daemon = Daemon::spawn(&mut self.command("run"));
        eventually("the first poll", || daemon.metrics().contains("rollwatch_poll_duration_seconds{"));
        daemon
    }

    /// Returns once `count` whole polls have begun and ended.
    pub fn await_polls(&self, count: usize) {
        let before = self.world().count(Point::FirstPage);
        eventually("more polls", || self.world().count(Point::FirstPage) > before + count);
    }
}

#[derive(Debug)]
pub struct Ran {
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Ran {
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap_or_else(|error| panic!("cannot run {:?}: {error}", command.get_program()));
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self { code: output.status.code().unwrap_or(-1), stdout: text(output.stdout), stderr: text(output.stderr) }
    }

    /// The exit code, and words in either stream, however they are wrapped.
    #[track_caller]
    pub fn expect(self, code: i32, words: &[&str]) -> Self {
        let all = format!("{} {}", self.stdout, self.stderr).split_whitespace().collect::<Vec<_>>().join(" ");
        let missing: Vec<_> = words.iter().filter(|word| !all.contains(**word)).collect();
        assert!(
            self.code == code && missing.is_empty(),
            "wanted exit {code} and {missing:?}, got {}:\n{}{}",
            self.code,
            self.stdout,
            self.stderr
        );
        assert!(!all.contains(CLIENT_SECRET) && !all.contains("simulated-token") && !all.contains('\x1b'), "{all}");
        self
    }

    /// No library's own text, and no type's name.
    #[track_caller]
    pub fn in_plain_words(self) {
        let after_our_own_prefix = self.stderr.strip_prefix("error:").unwrap_or(&self.stderr);
        let all = format!("{} {after_our_own_prefix}", self.stdout).to_lowercase();
        let signs = [
            "os error",
            " error:",
            " error (",
            "unknownissuer",
            "invalid peer",
            "fatal alert",
            "corrupt message",
            "other(",
        ];
        assert_eq!(signs.iter().find(|sign| all.contains(**sign)), None, "{all}");
    }

    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|_| panic!("not JSON: {self:?}"))
    }
}
