//! The REPL on a pseudo-terminal. Entries print what they do in capitals, which their echo lacks.
#![cfg(target_os = "linux")]

mod support;

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::FromRawFd;
use std::os::unix::process::CommandExt;
use std::process::Child;
use std::ptr::{null, null_mut};
use std::sync::Mutex;
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;
use tempfile::TempDir;

/// Output that takes this long is taken never to come.
const PATIENCE: Duration = Duration::from_secs(60);
const COLUMNS: u16 = 80;
/// The editor turns bracketed paste on when it starts to read a line.
const READING: &str = "\x1b[?2004h";

/// It turns that off when it has read one.
const READ: &str = "\x1b[?2004l";

const PRELUDE: &str = "
    function say(text) print(tostring(text):upper()) end
    function slow() say('running') repeat until io.open('go') end";

struct Terminal {
    keyboard: File,
    screen: Receiver<Vec<u8>>,
    /// The output that `expect` has not passed yet.
    unread: String,
    repl: Child,
    folder: TempDir,
}

/// The two ends of a new terminal, which no child inherits by accident.
fn open_terminal() -> (File, File) {
    let size = libc::winsize { ws_row: 24, ws_col: COLUMNS, ws_xpixel: 0, ws_ypixel: 0 };
    let (mut outer, mut inner) = (0, 0);
    // SAFETY: the pointers are live or null, and the descriptors are new.
    let ends = unsafe {
        assert_eq!(libc::openpty(&mut outer, &mut inner, null_mut(), null(), &size), 0);
        [outer, inner].map(|descriptor| File::from_raw_fd(descriptor))
    };
    // Copies are closed on exec, which the originals are not.
    ends.map(|end| end.try_clone().unwrap()).into()
}

impl Terminal {
    /// A REPL at its first prompt.
    fn new() -> Self {
        Self::with(&[], &[])
    }

    /// The same without colours, for what `enter` is to read.
    fn plain(options: &[&str]) -> Self {
        Self::with(options, &[("NO_COLOR", "1")])
    }

    fn with(options: &[&str], variables: &[(&str, &str)]) -> Self {
        static STARTING: Mutex<()> = Mutex::new(());
        let starting = STARTING.lock().unwrap();
        let (keyboard, inner) = open_terminal();
        let folder = tempfile::tempdir().unwrap();
        let mut command = support::command(env!("CARGO_BIN_EXE_perilune"));
        command.args(options).args(["-e", PRELUDE, "-i"]).current_dir(folder.path());
        command.env_clear().env("TERM", "xterm").env("PERILUNE_HISTORY", "").envs(variables.iter().copied());
        command.stdin(inner.try_clone().unwrap()).stdout(inner.try_clone().unwrap()).stderr(inner);
        // SAFETY: these calls are safe after a fork. They let Ctrl-C reach the child.
        unsafe {
            command.pre_exec(|| match libc::setsid() >= 0 && libc::ioctl(0, libc::TIOCSCTTY, 0) == 0 {
                true => Ok(()),
                false => Err(std::io::Error::last_os_error()),
            });
        }
        let repl = command.spawn().unwrap();
        drop(starting);
        let (sender, screen) = mpsc::channel();
        let mut output = keyboard.try_clone().unwrap();
        std::thread::spawn(move || {
            let mut block = [0; 4096];
            while let Ok(length @ 1..) = output.read(&mut block) {
                let _ = sender.send(block[..length].to_vec());
            }
        });
        let mut terminal = Self { keyboard, screen, unread: String::new(), repl, folder };
        terminal.expect(READING);
        terminal
    }

    fn send(&mut self, keys: &str) {
        self.keyboard.write_all(keys.as_bytes()).unwrap();
    }

    /// Waits for `text`, and gives the output before it.
    #[track_caller]
    fn expect(&mut self, text: &str) -> String {
        loop {
            if let Some((before, after)) = self.unread.split_once(text) {
                let before = before.to_owned();
                self.unread = after.to_owned();
                return before;
            }
            match self.screen.recv_timeout(PATIENCE) {
                Ok(block) => self.unread += &String::from_utf8_lossy(&block),
                Err(_) => panic!("{text:?} is not in {:?}", self.unread),
            }
        }
    }

    /// Types a line, and gives what is printed before the next prompt.
    #[track_caller]
    fn enter(&mut self, line: &str) -> String {
        self.send(&format!("{line}\r"));
        self.expect(READ);
        self.expect(READING).trim().replace("\r\n", "\n")
    }

    /// Each line must print what is beside it.
    #[track_caller]
    fn converse(&mut self, dialogue: &[(&str, &str)]) {
        for (line, answer) in dialogue {
            assert_eq!(self.enter(line), *answer, "{line}");
        }
    }

    /// Lets `slow` return.
    fn release(&self) {
        File::create(self.folder.path().join("go")).unwrap();
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        self.repl.kill().unwrap();
        self.repl.wait().unwrap();
    }
}

#[test]
fn every_line_of_a_plain_paste_runs() {
    let mut terminal = Terminal::new();
    terminal.send("say('one')\rfor i = 2, 3 do\r\tsay('n' .. i)\rend\rsay('fo");
    for text in ["ONE", "N2", "N3", READING] {
        terminal.expect(text);
    }
    terminal.send("ur')\r");
    terminal.expect("FOUR");
}

#[test]
fn a_paste_may_be_longer_than_any_buffer() {
    let mut terminal = Terminal::new();
    let sums: String = (1..=1000).map(|term| format!("sum = (sum or 0) + {term}\r")).collect();
    terminal.send(&(sums + "say('sum ' .. sum .. '.')\r"));
    terminal.expect("SUM ");
    assert_eq!(terminal.expect("."), "500500");
}

#[test]
fn a_bracketed_paste_is_one_entry_and_what_follows_it_is_kept() {
    let mut terminal = Terminal::new();
    terminal.send("\x1b[200~local word = 'one'\rsay(word)\x1b[201~\rsay('two')\r");
    terminal.expect("ONE");
    terminal.expect("TWO");
}

#[test]
fn what_is_typed_while_an_entry_runs_is_kept() {
    let mut terminal = Terminal::new();
    terminal.send("slow()\r");
    terminal.expect("RUNNING");
    terminal.send("say('one')\rsay('two')\rsay('thr");
    terminal.expect("say('thr");
    terminal.release();
    terminal.expect("ONE");
    terminal.expect("TWO");
    terminal.send("ee')\r");
    terminal.expect("THREE");
}

#[test]
fn an_entry_reads_its_line_and_leaves_the_rest_to_the_repl() {
    let mut terminal = Terminal::new();
    terminal.send("slow() say('got ' .. io.read())\r");
    terminal.expect("RUNNING");
    terminal.send("moon\rsay('one')\rsay('two')\r");
    terminal.expect("say('two')");
    terminal.release();
    for text in ["GOT MOON", "ONE", "TWO"] {
        terminal.expect(text);
    }
}

#[test]
fn the_first_key_at_a_prompt_is_kept() {
    let mut terminal = Terminal::new();
    for round in 0..20 {
        terminal.send(&format!("say('round {round}.')\r"));
        terminal.expect(&format!("ROUND {round}."));
        terminal.expect(READING);
    }
}

#[test]
fn interrupting_an_entry_discards_the_rest_of_a_paste_and_keeps_the_history() {
    let mut terminal = Terminal::new();
    terminal.send("say('first')\rslow()\rsay('discarded')\r");
    terminal.expect("RUNNING");
    terminal.send("\x03");
    terminal.expect("interrupted!");
    terminal.expect(READING);
    terminal.send("\x1b[A\x1b[A\r");
    assert!(!terminal.expect("FIRST").contains("DISCARDED"));
}

#[test]
fn the_prompt_steps_past_a_line_that_has_not_ended() {
    let mut terminal = Terminal::new();
    terminal.send("io.write(('open'):upper()) x = 1\r");
    terminal.expect("OPEN");
    assert_eq!(terminal.expect(READING), " ".repeat(COLUMNS.into()) + "\r");
}

#[test]
fn a_local_is_one_variable_for_all_later_entries_until_another_hides_it() {
    for option in ["--jit=off", "--jit=eager", "--sandbox", "--lua=5.5"] {
        Terminal::plain(&[option]).converse(&[
            ("local n, other = 1, 'two' -- local unreal", ""),
            ("n, other, unreal, rawget(_G, 'n')", "1\ttwo\tnil\tnil"),
            ("local function sum() local all = 0 for _ = 1, 1e5 do all = all + n end return all end", ""),
            ("sum(), all", "100000\tnil"),
            ("n = 2", ""),
            ("sum()", "200000"),
            ("function bump() n = n + 1 end", ""),
            (
                "for _ = 1, 1e5 do bump() if n % 2 == 0 then n = n + 2 end end return n, sum()",
                "200002\t20000200000",
            ),
            ("local n = -n return n", "-200002"),
            ("bump() return n, sum()", "-200002\t20000300000"),
        ]);
    }
}

#[test]
fn only_the_top_level_locals_of_an_entry_that_gets_to_its_end_are_kept() {
    let mut terminal = Terminal::plain(&[]);
    terminal.converse(&[
        ("do local a = 1 end repeat local b = 2 until b if a then local c = 3 end", ""),
        ("local text = [==[ do ]] ]==] .. 'if \\' function' local __kept = {", ""),
        ("1}", ""),
        ("a, b, c, #text, __kept", "nil\tnil\tnil\t20\t{1}"),
    ]);
    assert!(terminal.enter("local text = 0 error('early')").starts_with("stdin:1: early"));
    terminal.converse(&[("#text", "20"), ("if text then", "")]);
    assert!(terminal.enter("error('late') end").starts_with("stdin:2: late"));
    terminal.converse(&[("local _ENV = {x = 5}", ""), ("x, print", "5\tnil")]);
}

#[test]
fn a_constant_stays_constant_and_any_number_of_locals_is_kept() {
    let mut terminal = Terminal::plain(&[]);
    terminal.converse(&[
        ("local folded <const>, free, list <const> = 7, 8, {9}", ""),
        ("free = folded + list[1] return free", "16"),
        ("folded = 1", "stdin:1: attempt to assign to const variable 'folded'"),
        ("function() list = 1 end", "stdin:1: attempt to assign to const variable 'list'"),
        ("local folded = 1", ""),
        ("folded = folded + 1 return folded", "2"),
    ]);
    for hundred in 0..3 {
        let names: Vec<_> = (0..100).map(|index| format!("v{}", 100 * hundred + index)).collect();
        assert_eq!(terminal.enter(&format!("local {} = {hundred}", names.join(","))), "");
    }
    terminal.converse(&[("v0, v100, v200", "0\t1\t2")]);
}

#[test]
fn a_local_and_its_fields_are_completed() {
    Terminal::plain(&[]).converse(&[("local moonbase = {crater = 'Tycho'}", ""), ("moonb\t.cr\t", "Tycho")]);
}

#[test]
fn the_last_result_is_in_the_underscore() {
    Terminal::plain(&[]).converse(&[
        ("6 * 7, 'second'", "42\tsecond"),
        ("x = 1", ""),
        ("_ + 1", "43"),
        ("{_}", "{43}"),
        ("_[1]", "43"),
        ("local _, count = ('aa'):gsub('a', 'b')", ""),
        ("count", "2"),
        ("_", "2"),
    ]);
}

#[test]
fn source_and_values_are_coloured_unless_the_environment_forbids_it() {
    let entry = "return {1, s = 'é'}, nil, 'text' -- note";
    let mut terminal = Terminal::new();
    terminal.send(entry);
    terminal.expect("\x1b[35mreturn\x1b[0m {\x1b[33m1\x1b[0m, s = \x1b[32m'é'\x1b[0m}, \x1b[33mnil\x1b[0m,");
    terminal.expect("\x1b[90m-- note\x1b[0m");
    let shown = "{\x1b[33m1\x1b[0m, s = \x1b[32m\"é\"\x1b[0m}\t\x1b[33mnil\x1b[0m\t\x1b[32mtext\x1b[0m";
    assert_eq!(terminal.enter(""), shown);
    // Colours take no room, and a long string goes on in the next line.
    assert!(!terminal.enter("{('x'):rep(15):byte(1, -1)}").contains('\n'));
    terminal.send("x = [[one\rend]] + 1");
    terminal.expect("\x1b[32mend]]\x1b[0m + \x1b[33m1\x1b[0m");

    let mut terminal = Terminal::plain(&[]);
    terminal.send(&format!("{entry}\r"));
    let screen = terminal.expect("{1, s = \"é\"}\tnil\ttext");
    assert!(screen.contains(entry) && !screen.contains("\x1b[0m"), "{screen:?}");
}
