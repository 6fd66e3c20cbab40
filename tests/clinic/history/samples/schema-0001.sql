BEGIN TRANSACTION;
CREATE TABLE accounts (
	name TEXT NOT NULL,
	password_hash TEXT NOT NULL,
	token_hash TEXT,
	PRIMARY KEY (name)
);
CREATE TABLE alembic_version (
	version_num VARCHAR(32) NOT NULL,
	CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "alembic_version" VALUES('0001');
CREATE TABLE assignments (
	id INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT,
	belt TEXT NOT NULL,
	patient_id INTEGER,
	start_utc DOUBLE NOT NULL,
	end_utc DOUBLE,
	FOREIGN KEY(belt) REFERENCES belts (id),
	FOREIGN KEY(patient_id) REFERENCES patients (id) ON DELETE SET NULL
);
INSERT INTO "assignments" VALUES(1,'belt',1,1767225600.0,NULL);
CREATE TABLE belts (
	id TEXT NOT NULL,
	status JSON,
	heard_utc DOUBLE,
	stepped_utc DOUBLE,
	PRIMARY KEY (id)
);
INSERT INTO "belts" VALUES('belt','{"type": "status", "v": 1, "belt": "belt", "online": true, "utc": "2026-01-01T00:05:00.000Z", "live_from": "9d53cf88ca70fa4c-1", "sensor": {"state": "streaming", "detail": null, "rate_hz": 100, "loss": 0, "battery_percent": 80}, "worn": true, "walking": false, "backlog": 0, "dropped": 0, "problems": []}',1767225901.0,1767225700.0);
CREATE TABLE bouts (
	belt TEXT NOT NULL,
	id TEXT NOT NULL,
	utc DOUBLE NOT NULL,
	duration_s DOUBLE NOT NULL,
	steps INTEGER NOT NULL,
	level BOOLEAN NOT NULL,
	weight INTEGER NOT NULL,
	doubtful BOOLEAN NOT NULL,
	effort_doubtful BOOLEAN NOT NULL,
	distance_m DOUBLE,
	speed_m_s DOUBLE,
	cadence_spm DOUBLE,
	symmetry_ap DOUBLE,
	symmetry_ml DOUBLE,
	symmetry_v DOUBLE,
	alr DOUBLE,
	excursion_v_m DOUBLE,
	PRIMARY KEY (belt, id)
);
INSERT INTO "bouts" VALUES('belt','9d53cf88ca70fa4c-2',1767225700.0,20.0,30,1,10,0,0,15.0,0.8,90.0,0.2,0.2,0.2,4.0,0.04);
CREATE TABLE events (
	belt TEXT NOT NULL,
	id TEXT NOT NULL,
	type TEXT NOT NULL,
	utc DOUBLE,
	received_utc DOUBLE NOT NULL,
	payload TEXT NOT NULL,
	PRIMARY KEY (belt, id)
);
INSERT INTO "events" VALUES('belt','9d53cf88ca70fa4c-1','step',1767225690.0,1767225901.0,'{"type":"step","t":90.0,"side":"left","v":1,"belt":"belt","id":"9d53cf88ca70fa4c-1","utc":"2026-01-01T00:01:30.000Z"}');
INSERT INTO "events" VALUES('belt','9d53cf88ca70fa4c-2','bout',1767225700.0,1767225901.0,'{"type":"bout","start":80.0,"end":100.0,"strides":10,"cadence_spm":90.0,"speed_m_s":0.8,"stride_length_m":1.0,"stride_time_cv":0.03,"rms":{"ap":1.2,"ml":0.9,"v":1.8},"symmetry":{"ap":{"step_regularity":0.6,"stride_regularity":0.8,"index":0.2,"harmonic_ratio":1.5},"ml":{"step_regularity":0.6,"stride_regularity":0.8,"index":0.2,"harmonic_ratio":1.5},"v":{"step_regularity":0.6,"stride_regularity":0.8,"index":0.2,"harmonic_ratio":1.5}},"effort":{"beq":1.2,"plr":1.01,"alr":4.0,"fsc":1.9,"fst":1.2,"fse":2.8,"ageei":0.999,"recovery":0.6,"work_j_per_kg_m":0.4,"excursion_m":{"ap":0.02,"ml":0.04,"v":0.04}},"sides":{"step_time_s":{"left":0.75,"right":0.58,"longer":"left"},"step_length_m":{"left":0.5,"right":0.5,"longer":null}},"loop":{"ap":[[0.0,0.0],[0.0,0.01],[0.0,0.0],[0.0,0.0]],"ml":[[0.0,0.02],[0.0,0.0],[0.0,0.0],[0.0,0.0]],"v":[[0.0,0.0],[-0.02,0.0],[0.0,0.0],[0.0,0.0]]},"deviation":{"fvi":3.1,"cfdi":1.4,"efdi":0.2,"curve":[1.0,1.1,1.0,0.9,1.0,1.1,1.0,0.9,1.0,1.1,1.0,0.9,1.0,1.1,1.0,0.9,1.0,1.1,1.0,0.9,1.0,1.1,1.0,0.9,1.0,1.1,1.0,0.9,1.0,1.1,1.0,0.9]},"quality":{"reasons":[],"uncertainty":{"index":{"ap":0.01,"ml":0.01,"v":0.01},"alr":0.05,"excursion_v_m":0.0005,"beq":0.02,"recovery":0.01},"stride_length":"estimated","height_assumed":false},"steps":30,"distance_m":15.0,"effort_mean":{"beq":1.2,"plr":1.01,"alr":4.0,"fsc":1.9,"fst":1.2,"fse":2.8,"ageei":0.999,"recovery":0.6,"work_j_per_kg_m":0.4,"excursion_m":{"ap":0.02,"ml":0.04,"v":0.04}},"v":1,"belt":"belt","id":"9d53cf88ca70fa4c-2","utc":"2026-01-01T00:01:40.000Z"}');
INSERT INTO "events" VALUES('belt','9d53cf88ca70fa4c-3','wear',1767225900.0,1767225901.0,'{"type":"wear","start":0.0,"end":300.0,"worn_s":300,"v":1,"belt":"belt","id":"9d53cf88ca70fa4c-3","utc":"2026-01-01T00:05:00.000Z"}');
CREATE TABLE login_attempts (
	"key" TEXT NOT NULL,
	count INTEGER NOT NULL,
	expires_utc DOUBLE NOT NULL,
	PRIMARY KEY ("key")
);
CREATE TABLE logins (
	token_hash TEXT NOT NULL,
	account TEXT NOT NULL,
	expires_utc DOUBLE NOT NULL,
	PRIMARY KEY (token_hash),
	FOREIGN KEY(account) REFERENCES accounts (name) ON DELETE CASCADE
);
CREATE TABLE patients (
	id INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT,
	name TEXT NOT NULL,
	time_zone TEXT NOT NULL,
	affected_side TEXT,
	notes TEXT NOT NULL,
	simulated BOOLEAN NOT NULL,
	baseline_start_utc DOUBLE,
	baseline_end_utc DOUBLE,
	concerns JSON NOT NULL,
	reviewed_utc DOUBLE NOT NULL
);
INSERT INTO "patients" VALUES(1,'Simulated 1','UTC',NULL,'',1,NULL,NULL,'[]',0.0);
CREATE TABLE set_aside (
	reason TEXT NOT NULL,
	count BIGINT NOT NULL,
	last_utc DOUBLE NOT NULL,
	last_topic TEXT NOT NULL,
	last_detail TEXT NOT NULL,
	PRIMARY KEY (reason)
);
CREATE TABLE settings (
	name TEXT NOT NULL,
	value TEXT NOT NULL,
	PRIMARY KEY (name)
);
INSERT INTO "settings" VALUES('database_id','d52e321a');
CREATE TABLE stretches (
	id INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT,
	patient_id INTEGER NOT NULL,
	belt TEXT NOT NULL,
	label TEXT NOT NULL,
	start_utc DOUBLE NOT NULL,
	end_utc DOUBLE NOT NULL,
	FOREIGN KEY(patient_id) REFERENCES patients (id) ON DELETE CASCADE
);
CREATE TABLE wear (
	belt TEXT NOT NULL,
	id TEXT NOT NULL,
	utc DOUBLE NOT NULL,
	worn_s DOUBLE NOT NULL,
	PRIMARY KEY (belt, id)
);
INSERT INTO "wear" VALUES('belt','9d53cf88ca70fa4c-3',1767225900.0,300.0);
CREATE INDEX assignments_by_belt ON assignments (belt);
CREATE INDEX assignments_by_patient ON assignments (patient_id);
CREATE INDEX stretches_by_patient ON stretches (patient_id);
CREATE INDEX stretches_by_belt ON stretches (belt);
CREATE INDEX events_by_time ON events (belt, type, utc);
CREATE INDEX events_undated ON events (belt, id) WHERE utc IS NULL;
CREATE INDEX bouts_by_time ON bouts (belt, utc);
CREATE INDEX wear_by_time ON wear (belt, utc);
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('patients',1);
INSERT INTO "sqlite_sequence" VALUES('assignments',1);
COMMIT;
