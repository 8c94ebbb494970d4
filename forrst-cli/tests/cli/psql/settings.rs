//! Connection strings, variables, the password file and the service file, against a server with no TLS.

use std::net::TcpListener;

use super::{Bench, connects, refused};

const PLAIN: &str = "forrst@postgres";
const ENCODED: &str = "p%3Aa%40s%5Cs%20w%2Frd";
const PROVIDERS: &str = "Parameters of other drivers";

#[tokio::test]
async fn both_forms_of_a_connection_string_mean_the_same_to_both() {
    let Some(bench) = Bench::new().await else { return };
    let scram = format!("postgres://scram:{ENCODED}@{{at}}/postgres");
    let cases = [
        connects("{url}", PLAIN),
        connects("postgresql://forrst@{at}", "forrst@forrst"),
        connects("postgres://?host=127.0.0.1&port={port}&user=forrst&dbname=postgres", PLAIN),
        connects(
            "postgres://nobody@127.0.0.1:{dead}/none?port={port}&user=forrst&dbname=postgres",
            PLAIN,
        ),
        connects("postgres://me%40host@{at}/postgres", "me@host@postgres"),
        connects("postgres://{at}/postgres?user=me@host", "me@host@postgres"),
        connects("postgres://forrst@[127.0.0.1]:{port}/post%67res?", PLAIN),
        connects("postgres://forrst@:{port}/postgres?host={socket}&sslmode=verify-full", PLAIN),
        connects("postgres://forrst@localhost:{port}/postgres?host={socket}", PLAIN),
        refused("postgres://forrst@:{port}/postgres?host={socket}&requirepeer=bin", "requirepeer"),
        connects("postgres://forrst@name.invalid:{port}/postgres?hostaddr=127.0.0.1", PLAIN),
        connects("host=127.0.0.1 port = {port}\tuser='forrst' dbname=postgres", PLAIN),
        connects(
            r"user=scram password='p:a@s\\s w/rd' dbname=postgres host=127.0.0.1 port={port}",
            "scram@postgres",
        ),
        refused("host=127.0.0.1 port={port} user='forrst", "single quotes"),
        connects(&scram, "scram@postgres"),
        connects(format!("postgres://scram@{{at}}/postgres?password={ENCODED}"), "scram@postgres"),
        refused("postgres://scram:wrong@{at}/postgres", "password authentication failed"),
        refused("postgres://scram@{at}/postgres", "asks for a password"),
        refused("postgres://forrst@{at}/none", "\"none\" does not exist"),
        refused("postgres://forrst@127.0.0.1:65536/postgres", "port must be from 1"),
        refused("postgres://forrst%00@{at}/postgres", "NUL"),
        refused("postgresql+asyncpg://forrst@{at}/postgres", "no driver's name"),
        // What providers add.
        connects("{url}?target_session_attrs=primary&gssencmode=disable&sslsni=0", PLAIN),
        connects("{url}?target_session_attrs=read-write&client_encoding=LATIN1", PLAIN),
        connects("{url}?target_session_attrs=prefer-standby&krbsrvname=x&sslcompression=0", PLAIN),
        connects(
            "{url}?keepalives=1&keepalives_idle=9&keepalives_interval=3&keepalives_count=2",
            PLAIN,
        ),
        connects(
            "{url}?tcp_user_timeout=9000&connect_timeout=0&replication=off&keepalives=0",
            PLAIN,
        ),
        connects("{url}?options=-c%20geqo%3Doff&application_name=a+b", "forrst@postgres as a+b"),
        refused("{url}?options=-c%20nothing%3D1", "unrecognized configuration parameter"),
        connects("{url}?pgbouncer=true&connection_limit=1", PLAIN).unlike_psql(PROVIDERS),
        connects("{url}?supa=base-pooler.x&schema=public", PLAIN).unlike_psql(PROVIDERS),
        connects("{url}?keepalives_retries=3", PLAIN).unlike_psql(PROVIDERS),
        refused("{url}?sslmod=require", "\"sslmod\" is not known; did you mean sslmode?"),
        refused("{url}?sslMode=require", "did you mean sslmode?"),
        refused("{url}?colour=blue", "\"colour\" is not known"),
        refused("{url}?sslmode", "NAME=VALUE"),
        refused("{url}?sslmode=no-verify", "sslmode must be one of"),
        refused("{url}?connect_timeout=5s", "connect_timeout must be a whole number"),
        refused("{url}?target_session_attrs=master", "target_session_attrs must be one of"),
        refused("{url}?target_session_attrs=standby", "has to write"),
        connects("{url}?target_session_attrs=read-only", PLAIN).unlike_psql("standby"),
        refused("{url}?gssencmode=require", "GSSAPI"),
        refused("{url}?replication=database", "replication").unlike_psql("`replication`"),
        connects("{url}?application_name=5%", "forrst@postgres as 5%").unlike_psql("stray `%`"),
        // Ways to ask for protection that this server does not give.
        refused("{url}?sslmode=require", "does not support TLS"),
        refused("{url}?ssl=true", "does not support TLS"),
        refused("{url}?requiressl=1", "does not support TLS"),
        refused(format!("{scram}?channel_binding=require"), "channel binding"),
        connects(format!("{scram}?require_auth=scram-sha-256"), "scram@postgres").since_version(16),
        connects("{url}?require_auth=!password,!md5", PLAIN).since_version(16),
        refused("{url}?require_auth=scram-sha-256", "method none"),
        refused(
            format!("{}?require_auth=!password", scram.replace("scram", "clear")),
            "method password",
        ),
        refused("{url}?require_auth=md5,!none", "all with ! or none"),
        refused("{url}?sslcertmode=require", "sslcertmode"),
        refused("{url}?sslnegotiation=direct", "sslmode=require"),
    ];
    bench.compare(cases).await;
}

#[tokio::test]
async fn the_environment_and_libpqs_files_fill_in_what_is_left_out() {
    let Some(bench) = Bench::new().await else { return };
    let (port, escaped) = (bench.cluster.port(), r"p\:a@s\\s w/rd");
    let lines = format!(
        "# host:port:database:user:password\r\nother:*:*:scram:wrong\r\n127.0.0.1:1:*:*:wrong\r\n\
         127.0.0.1:{port}:postgres:scram:{escaped}\r\n*:*:*:*:wrong\r\n"
    );
    bench.write("home/.pgpass", 0o600, &lines);
    bench.write("open", 0o644, &lines);
    bench.write("any", 0o600, format!("*:*:*:*:{escaped}:a remark"));
    let service = format!(
        "# Services\n[other]\nuser=nobody\n\n[jobs]\n host=127.0.0.1\nport={port}\nuser=forrst\nuser=x\n\
         dbname=postgres\n[spaced]\nhost = 127.0.0.1\n[safe]\nsslmode=require\n"
    );
    bench.write("home/.pg_service.conf", 0o600, &service);
    bench.write("etc/pg_service.conf", 0o644, service.replace("[jobs]", "[shared]"));
    let scram = "postgres://scram@{at}/postgres";
    let cases = [
        refused("PGSSLMODE=require {url}", "does not support TLS"),
        refused("PGREQUIRESSL=1 {url}", "does not support TLS"),
        connects("PGSSLMODE=require {url}?sslmode=disable", PLAIN),
        refused("PGSSLMODE=require {url}?sslmode=", "sslmode must be one of"),
        connects("PGSSLMODE=prefer PGREQUIRESSL=1 {url}", PLAIN),
        refused("PGSSLMODE=required {url}", "sslmode (from PGSSLMODE) must be one of"),
        connects("PGSSLMODE= {url}", PLAIN).unlike_psql("empty variable"),
        refused("PGCHANNELBINDING=require {url}", "channel binding"),
        refused("PGGSSENCMODE=require {url}", "GSSAPI"),
        refused("PGREQUIREAUTH=md5 {url}", "require_auth").since_version(16),
        refused("PGOPTIONS=-cnothing=1 {url}", "unrecognized configuration parameter"),
        connects(
            "PGHOST=127.0.0.1 PGPORT={port} PGUSER=forrst PGDATABASE=postgres postgres://",
            PLAIN,
        ),
        connects(
            "PGHOSTADDR=127.0.0.1 PGPORT={port} PGAPPNAME=x postgres://forrst@/",
            "forrst@forrst as x",
        ),
        connects("PGHOST={socket} PGPORT={port} postgres://forrst@/postgres", PLAIN),
        connects("PGPORT={port} postgres://forrst@127.0.0.1/postgres", PLAIN),
        connects("PGPORT={dead} PGUSER=nobody PGDATABASE=none {url}", PLAIN),
        connects(format!("HOME=home {scram}"), "scram@postgres"),
        connects(format!("PGPASSFILE=any {scram}"), "scram@postgres"),
        connects(format!("PGPASSFILE=open {scram}?passfile=any"), "scram@postgres"),
        refused("HOME=home postgres://scram@{at}/forrst", "password authentication failed"),
        refused(format!("HOME=home PGPASSWORD=wrong {scram}"), "password authentication failed"),
        refused(format!("PGPASSFILE=open {scram}"), "chmod 0600"),
        connects("PGPASSFILE=open {url}", PLAIN),
        connects("HOME=home service=jobs", PLAIN),
        connects("HOME=home PGSERVICE=jobs PGUSER=nobody postgres:///forrst", "forrst@forrst"),
        connects("PGSERVICEFILE=home/.pg_service.conf postgres://?service=jobs", PLAIN),
        connects("HOME=home service=shared", PLAIN),
        refused("HOME=home PGSERVICE=safe {url}", "does not support TLS"),
        refused("HOME=home {url}?service=spaced", "line 12 must be NAME=VALUE"),
        refused("HOME=home {url}?service=none", "no service file has the service \"none\""),
        refused("PGSERVICEFILE=none {url}?service=shared", "does not exist"),
    ];
    bench.compare(cases).await;
}

#[tokio::test]
async fn each_host_gets_its_turn_and_its_own_timeout() {
    let Some(bench) = Bench::new().await else { return };
    // The system accepts connections for it, and nothing ever answers.
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let silent = silent.local_addr().unwrap();
    let cases = [
        connects("postgres://forrst@127.0.0.1:{dead},{at}/postgres", PLAIN),
        connects("host=127.0.0.1,127.0.0.1 port={dead},{port} user=forrst dbname=postgres", PLAIN),
        connects(format!("postgres://forrst@{silent},{{at}}/postgres?connect_timeout=2"), PLAIN),
        refused(
            format!("PGCONNECT_TIMEOUT=2 postgres://forrst@{silent}/postgres?sslmode=disable"),
            "connect_timeout of 2 s",
        ),
        connects(
            "postgres://forrst@127.0.0.1:{dead},{at}/postgres?load_balance_hosts=random",
            PLAIN,
        )
        .since_version(16),
        refused("host=127.0.0.1,127.0.0.1,127.0.0.1 port={dead},{port}", "one for each host"),
        refused("host=a,b hostaddr=127.0.0.1 port={port}", "one address for each host"),
        connects(
            "postgres://forrst@/postgres?host=127.0.0.1&port={port}&host=127.0.0.1&port={dead}",
            PLAIN,
        )
        .unlike_psql("repeated `host`"),
    ];
    bench.compare(cases).await;

    bench.sql("ALTER SYSTEM SET default_transaction_read_only = on").await;
    bench.restart();
    let cases = [
        connects("{url}", PLAIN),
        connects("{url}?target_session_attrs=primary", PLAIN),
        refused("{url}?target_session_attrs=read-write", "does not allow writes"),
    ];
    bench.compare(cases).await;

    std::fs::write(bench.cluster.data().join("standby.signal"), "").unwrap();
    bench.restart();
    let cases = [
        refused("{url}?target_session_attrs=primary", "it is a standby"),
        refused("{url}", "it is a standby").unlike_psql("standby"),
    ];
    bench.compare(cases).await;
}
