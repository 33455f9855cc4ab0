//! Configuration and ACL files, and running as a service.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{UnixDatagram, UnixStream};
use std::process::Stdio;

use resp::Frame;

use crate::client::Client;
use crate::support::{PATIENCE, Process, bulk, command, ok, refused_start, wait_for};

/// Files in a scratch directory.
pub struct Folder(tempfile::TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().expect("a scratch folder"))
    }

    pub fn path(&self, name: &str) -> String {
        self.0.path().join(name).display().to_string()
    }

    pub fn write(&self, name: &str, text: impl AsRef<[u8]>) -> String {
        fs::write(self.path(name), text).expect("the folder is writable");
        self.path(name)
    }

    /// A server in this directory that listens only on the Unix socket `socket`.
    fn server(&self, arguments: &[&str]) -> std::process::Command {
        let mut server = command();
        server.current_dir(&self.0).args(arguments).args(["--port", "0", "--unixsocket", "socket"]);
        server
    }

    /// What a server says as it refuses to start.
    pub fn complaint(&self, configuration: &str) -> String {
        let output = refused_start(&mut self.server(&[&self.write("bad.conf", configuration)]));
        String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into()
    }
}

#[test]
fn includes_are_read_in_order_and_in_any_encoding() {
    let folder = Folder::new();
    folder.write("1.part", b"# caf\xe9\r\nHZ\t20\r\ntimeout 1");
    let wide = "\u{feff}timeout 200\r\n".encode_utf16().flat_map(u16::to_le_bytes);
    folder.write("2.part", Vec::from_iter(wide));
    let text = format!("dir {}\ninclude *.part\ninclude none*\n", folder.path(""));
    let server = Process::start(&[&folder.write("main.conf", text)]);
    assert_eq!([server.setting("hz"), server.setting("timeout")], ["20", "200"]);
}

#[test]
fn the_configurations_and_users_that_each_version_has_written_open() {
    for (version, databases) in [("0.1.0", ""), ("own", "db=0,2 ")] {
        let copy = |folder: &Folder, name| {
            folder.write(name, fs::read(format!("tests/fixtures/{version}-{name}")).unwrap())
        };
        let folder = Folder::new();
        let rewritten = Process::start(&[&copy(&folder, "rewritten.conf"), "--metrics-port", "0"]);
        let settings = ["timeout", "maxmemory", "masterauth"].map(|name| rewritten.setting(name));
        assert_eq!(settings, ["300", "104857600", "two \"words\""]);
        for server in [rewritten, Process::start(&["--aclfile", &copy(&folder, "users.acl")])] {
            let mut client = server.connect();
            let rules = format!("&news {databases}-@all +@read -keys (~other resetchannels");
            let resp::Frame::Array(users) = client.call(&["ACL", "LIST"]) else {
                panic!("no list")
            };
            let resp::Frame::Bulk(app) = &users[0] else { panic!("no user") };
            assert!(String::from_utf8_lossy(app).contains(&rules), "{version}");
            assert_eq!([client.ask("AUTH app secret"), client.ask("SET other 1")], ["OK", "OK"]);
        }
    }
}

#[test]
fn a_refused_start_says_why() {
    for (configuration, reason) in [
        ("\nmaxclient 5", "at line 2"),
        ("maxclient 5", "Did you mean 'maxclients'?"),
        ("requirpass secret", "Did you mean 'requirepass'?"),
        ("cluster-enabled yes\ntls-cluster yes", "must give an authority"),
        ("loadmodule x.so", "cannot load modules"),
        ("include bad.conf", "in a loop"),
        ("include missing.conf", "can't open config file"),
        ("rename-command nothing x", "No such command"),
        ("rename-command get set", "already exists"),
        ("user a on secret", "Error in a rule of user 'a'"),
        ("user a\nuser a", "Duplicate user 'a'"),
        ("user a\naclfile users.acl", "choose one"),
        ("aclfile users.acl", "Error loading ACLs"),
    ] {
        let complaint = Folder::new().complaint(configuration);
        assert!(complaint.contains(reason) && !complaint.contains("secret"), "{complaint}");
    }
}

#[test]
fn a_password_in_a_legacy_code_page_is_pointed_out() {
    let folder = Folder::new();
    let path = folder.write("main.conf", b"# caf\xe9\nrequirepass caf\xe9\nnonsense\n");
    let output = refused_start(&mut folder.server(&[&path]));
    let log = String::from_utf8_lossy(&output.stdout);
    assert!(log.contains(&format!("Line 2 of {path} is not UTF-8")) && !log.contains("Line 1"));
}

#[test]
fn a_rewrite_changes_only_what_differs() {
    let folder = Folder::new();
    let part = folder.write("part.conf", "timeout 100\nsave 1 1\n");
    let kept = format!("# Mine\ntimeout 50\ninclude {part}\nproto-max-bulk-len 2MB\n");
    let path = folder.write("main.conf", format!("{kept}hz 5\n# More\nHZ 6\n"));
    fs::set_permissions(&path, Permissions::from_mode(0o640)).expect("the file is ours");
    let server = Process::start(&[&path]);
    let mut client = server.connect();
    assert_eq!(client.call(&["CONFIG", "SET", "hz", "7", "timeout", "0", "save", "900 9"]), ok());
    assert_eq!(client.call(&["ACL", "SETUSER", "ann", "on", ">pw", "(+get ~a\"b)"]), ok());
    let mut rewrite = || {
        assert_eq!(client.call(&["CONFIG", "REWRITE"]), ok());
        fs::read_to_string(&path).expect("the file exists")
    };
    let text = rewrite();
    assert!(text.starts_with(&format!("{kept}hz 7\n# More\n\n# Generated")), "{text}");
    assert_eq!(rewrite(), text);
    assert_eq!(fs::metadata(&path).expect("the file exists").permissions().mode() & 0o777, 0o640);

    let next = Process::start(&[&path]);
    assert_eq!([next.setting("timeout"), next.setting("save")], ["0", "900 9"]);
    assert_eq!(next.connect().call(&["ACL", "LIST"]), client.call(&["ACL", "LIST"]));
    assert_eq!(next.connect().ask("AUTH ann pw"), "OK");

    folder.write("main.conf", "half an edit");
    assert!(client.error_of(&["CONFIG", "REWRITE"]).contains("at line 1"));
    assert_eq!(fs::read(&path).expect("the file exists"), b"half an edit");
}

#[test]
fn a_rewritten_file_goes_with_the_same_flags() {
    let folder = Folder::new();
    let path = folder.write("main.conf", "");
    let arguments = [&path, "--rename-command", "ping", "knock"];
    assert_eq!(Process::start(&arguments).connect().call(&["CONFIG", "REWRITE"]), ok());
    assert_eq!(Process::start(&arguments).connect().call(&["KNOCK", "who"]), bulk("who"));
}

#[test]
fn an_acl_file_is_loaded_whole_or_not_at_all() {
    let folder = Folder::new();
    let path = folder.write("users.acl", "\u{feff}# Staff\r\nUSER\tann ON >pw +@all (+get ~a)");
    let server = Process::start(&["--aclfile", &path, "--requirepass", "root"]);
    let (mut root, mut ann) = (server.connect(), server.connect());
    assert!(root.error_of(&["PING"]).contains("NOAUTH"));
    assert_eq!([root.call(&["AUTH", "root"]), ann.call(&["AUTH", "ann", "pw"])], [ok(), ok()]);
    assert_eq!(root.call(&["ACL", "SETUSER", "bob", "on", "&c", "%R~k"]), ok());
    let users = root.call(&["ACL", "LIST"]);
    assert_eq!([root.call(&["ACL", "SAVE"]), root.call(&["ACL", "LOAD"])], [ok(), ok()]);
    folder.write("users.acl", "user eve on\nuser bob +nothing\n");
    assert!(root.error_of(&["ACL", "LOAD"]).contains("users.acl:2: "));
    assert_eq!(ann.call(&["ACL", "LIST"]), users);
    folder.write("users.acl", "user eve on\n");
    assert_eq!(root.call(&["ACL", "LOAD"]), ok());
    assert_eq!(ann.receive(), None);
}

#[test]
fn the_aof_of_a_server_with_renamed_commands_loads() {
    let folder = Folder::new();
    let text =
        "appendonly yes\nappendfsync always\nrename-command pexpireat \"\"\nrename-command set put";
    let path = folder.write("main.conf", format!("dir {}\n{text}", folder.path("")));
    let server = Process::start(&[&path]);
    assert_eq!(server.connect().call(&["PUT", "k", "v"]), ok());
    assert_eq!(server.connect().call(&["EXPIRE", "k", "1000"]), Frame::Integer(1));
    drop(server);
    assert_eq!(Process::start(&[&path]).connect().call(&["PERSIST", "k"]), Frame::Integer(1));
}

#[test]
fn systemd_hears_of_the_start_and_the_end() {
    let folder = Folder::new();
    let systemd = UnixDatagram::bind(folder.path("notify")).expect("a socket");
    systemd.set_read_timeout(Some(PATIENCE)).expect("the socket is open");
    let mut server = folder.server(&["--supervised", "auto", "--daemonize", "yes"]);
    let server = server.env("NOTIFY_SOCKET", folder.path("notify")).env_remove("UPSTART_JOB");
    let mut server = server.stdout(Stdio::null()).spawn().expect("it runs");
    let hear = || {
        let mut buffer = [0; 256];
        let count = systemd.recv(&mut buffer).expect("a message");
        String::from_utf8_lossy(&buffer[..count]).into_owned()
    };
    assert!(hear().contains("READY=1"));
    Client::new(UnixStream::connect(folder.path("socket")).expect("it is ready"))
        .send(&["SHUTDOWN"]);
    assert_eq!(hear(), "STOPPING=1\n");
    assert!(server.wait().expect("it was started").success());
}

#[test]
fn a_daemon_outlives_its_command() {
    let folder = Folder::new();
    let output =
        folder.server(&["--daemonize", "yes", "--pidfile", "pid"]).output().expect("it runs");
    assert!(output.status.success());
    let stream = wait_for("the daemon", || UnixStream::connect(folder.path("socket")).ok());
    let mut client = Client::new(stream);
    let (info, pid) = (client.call(&["INFO", "server"]), fs::read_to_string(folder.path("pid")));
    client.send(&["SHUTDOWN", "NOSAVE"]);
    assert_eq!(client.receive(), None);
    let line = format!("process_id:{}\r", pid.expect("it has a pid file").trim());
    assert!(matches!(info, Frame::Bulk(info) if String::from_utf8_lossy(&info).contains(&line)));
}

#[cfg(target_os = "linux")]
#[test]
fn the_title_replaces_the_command_line_and_follows_the_settings() {
    let folder = Folder::new();
    let file = folder.write("redis.conf", "rdb-key-save-delay 60000000\nsnapshot-method fork\n");
    let server = Process::start(&[&file, "--requirepass", "secret"]);
    let title = |pid: &str| fs::read_to_string(format!("/proc/{pid}/cmdline")).unwrap();
    let (pid, port) = (server.pid().as_raw_pid().to_string(), server.port());
    assert_eq!(
        title(&pid),
        format!("{} 127.0.0.1:{port}\0", env!("CARGO_BIN_EXE_redis-server-rs"))
    );

    let mut client = server.connect();
    for request in ["AUTH secret", "SET key value", "BGSAVE"] {
        client.ask(request);
    }
    let child = fs::read_to_string(format!("/proc/{pid}/task/{pid}/children")).unwrap();
    let expected = format!("redis-rdb-bgsave 127.0.0.1:{port}\0");
    wait_for("the child's title", || (title(child.trim()) == expected).then_some(()));

    // This one is longer than the command line.
    let long = "x".repeat(400);
    let template = format!("{long} {{{{ {{port}} {{tls-port}} {{config-file}} {{unixsocket}}");
    assert_eq!(client.call(&["CONFIG", "SET", "proc-title-template", &template]), ok());
    assert_eq!(title(&pid), format!("{long} {{ {port} 0 {file}\0"));
    for bad in ["{nothing}", "{title", " "] {
        assert!(
            client.error_of(&["CONFIG", "SET", "proc-title-template", bad]).contains("invalid")
        );
    }
    assert_eq!(client.ask("CONFIG REWRITE"), "OK");
    assert!(fs::read_to_string(&file).unwrap().contains(&format!("template \"{template}\"")));

    let untitled = Process::start(&["--set-proc-title", "no"]);
    assert!(title(&untitled.pid().as_raw_pid().to_string()).contains("--set-proc-title"));
}

#[cfg(target_os = "linux")]
#[test]
fn the_environment_outlives_a_title_that_covers_it() {
    let folder = Folder::new();
    let supervisor = UnixDatagram::bind(folder.path("notify")).unwrap();
    supervisor.set_nonblocking(true).unwrap();
    let long = "{title}".repeat(50);
    let mut server = folder.server(&["--supervised", "systemd", "--proc-title-template", &long]);
    server.env_clear().env("NOTIFY_SOCKET", folder.path("notify")).stdout(Stdio::null());
    let mut server = server.spawn().unwrap();
    wait_for("word from the server", || supervisor.recv(&mut [0; 256]).ok());
    server.kill().unwrap();
    server.wait().unwrap();
}

#[test]
fn no_value_starts_a_line_of_info() {
    let folder = Folder::new();
    let server = Process::start(&[&folder.write("a\r\nrole:forged", "")]);
    assert!(server.connect().ask("INFO server").contains("a\\r\\nrole:forged\r\n"));
}
