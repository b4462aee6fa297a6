SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;
CREATE FUNCTION public.smcp_archive(record_seq bigint, batch bigint) RETURNS bigint
    LANGUAGE plpgsql
    AS $$
DECLARE
    through  text[];
    last_seq bigint;
    removed  bigint;
BEGIN
    SELECT string_to_array(body::jsonb #>> '{archived,through}', ':') INTO STRICT through
    FROM audit_records WHERE chain = 'maintenance' AND seq = record_seq AND event = 'RecordsArchived';
    SELECT least(through[2]::bigint, min(seq) + batch - 1) INTO last_seq FROM audit_records WHERE chain = through[1];
    PERFORM set_config('smcp.removing', 'on', true);
    DELETE FROM audit_checkpoints WHERE chain = through[1] AND seq <= last_seq;
    DELETE FROM audit_evidence WHERE chain = through[1] AND seq <= last_seq;
    DELETE FROM audit_records WHERE chain = through[1] AND seq <= last_seq;
    GET DIAGNOSTICS removed = ROW_COUNT;
    PERFORM set_config('smcp.removing', '', true);
    RETURN removed;
END $$;
CREATE FUNCTION public.smcp_erase(record_seq bigint, in_chain text, after_seq bigint, through_seq bigint) RETURNS bigint
    LANGUAGE plpgsql
    AS $$
DECLARE
    erased  jsonb;
    removed bigint;
BEGIN
    SELECT body::jsonb -> 'erased' INTO STRICT erased FROM audit_records WHERE chain = 'maintenance' AND seq = record_seq AND event = 'EvidenceErased';
    PERFORM set_config('smcp.removing', 'on', true);
    DELETE FROM audit_evidence e USING audit_records r
    WHERE r.chain = in_chain AND r.seq > after_seq AND r.seq <= through_seq
      AND e.chain = in_chain AND e.seq > after_seq AND e.seq <= through_seq AND e.seq = r.seq
      AND r.time_us >= (erased ->> 'since_us')::bigint AND r.time_us < (erased ->> 'until_us')::bigint
      AND r.tenant = coalesce(erased ->> 'tenant', r.tenant)
      AND starts_with(r.workload || '/', coalesce((erased ->> 'workload') || '/', ''));
    GET DIAGNOSTICS removed = ROW_COUNT;
    PERFORM set_config('smcp.removing', '', true);
    RETURN removed;
END $$;
CREATE FUNCTION public.smcp_refuse_change() RETURNS trigger
    LANGUAGE plpgsql
    AS $$
BEGIN
    IF TG_OP = 'DELETE' AND current_setting('smcp.removing', true) = 'on' THEN
        RETURN NULL;
    END IF;
    RAISE insufficient_privilege USING MESSAGE = TG_TABLE_NAME || ' can only be added to: use smcp audit erase or archive';
END $$;
SET default_tablespace = '';
SET default_table_access_method = heap;
CREATE TABLE public.audit_checkpoints (
    chain text NOT NULL COLLATE pg_catalog."C",
    seq bigint NOT NULL,
    note text NOT NULL
);
CREATE TABLE public.audit_evidence (
    chain text NOT NULL COLLATE pg_catalog."C",
    seq bigint NOT NULL,
    tenant text NOT NULL,
    body bytea NOT NULL
);
ALTER TABLE ONLY public.audit_evidence FORCE ROW LEVEL SECURITY;
CREATE TABLE public.audit_records (
    chain text NOT NULL COLLATE pg_catalog."C",
    seq bigint NOT NULL,
    body text NOT NULL,
    prev bytea NOT NULL,
    hash bytea NOT NULL,
    time_us bigint NOT NULL,
    tenant text NOT NULL COLLATE pg_catalog."C",
    event text NOT NULL COLLATE pg_catalog."C",
    workload text NOT NULL COLLATE pg_catalog."C",
    session text NOT NULL COLLATE pg_catalog."C",
    task text NOT NULL COLLATE pg_catalog."C",
    tool text NOT NULL COLLATE pg_catalog."C",
    decision text NOT NULL COLLATE pg_catalog."C"
);
ALTER TABLE ONLY public.audit_records FORCE ROW LEVEL SECURITY;
CREATE TABLE public.counters (
    name text NOT NULL,
    value bigint NOT NULL
);
CREATE TABLE public.credentials (
    id text NOT NULL COLLATE pg_catalog."C",
    kind text NOT NULL,
    lookup text NOT NULL,
    tenant text NOT NULL,
    expires_us bigint NOT NULL,
    uses bigint DEFAULT 0 NOT NULL,
    holder text DEFAULT ''::text NOT NULL,
    held_us bigint DEFAULT 0 NOT NULL,
    body text NOT NULL
);
ALTER TABLE ONLY public.credentials FORCE ROW LEVEL SECURITY;
CREATE TABLE public.resources (
    kind text NOT NULL COLLATE pg_catalog."C",
    id text NOT NULL COLLATE pg_catalog."C",
    tenant text NOT NULL,
    version bigint NOT NULL,
    due_us bigint NOT NULL,
    body text NOT NULL
);
ALTER TABLE ONLY public.resources FORCE ROW LEVEL SECURITY;
CREATE TABLE public.revocations (
    id text NOT NULL,
    tenant text NOT NULL,
    version bigint NOT NULL,
    forget_us bigint NOT NULL,
    body text NOT NULL
);
ALTER TABLE ONLY public.revocations FORCE ROW LEVEL SECURITY;
CREATE TABLE public.sessions (
    id text NOT NULL COLLATE pg_catalog."C",
    token_id text NOT NULL,
    lineage text NOT NULL,
    tenant text NOT NULL,
    workload text NOT NULL,
    renewed boolean DEFAULT false NOT NULL,
    expires_us bigint NOT NULL,
    body text NOT NULL
);
ALTER TABLE ONLY public.sessions FORCE ROW LEVEL SECURITY;
CREATE TABLE public.smcp_schema_versions (
    id integer NOT NULL,
    version_id bigint NOT NULL,
    is_applied boolean NOT NULL,
    tstamp timestamp without time zone DEFAULT now() NOT NULL
);
ALTER TABLE public.smcp_schema_versions ALTER COLUMN id ADD GENERATED BY DEFAULT AS IDENTITY (
    SEQUENCE NAME public.smcp_schema_versions_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
COPY public.audit_checkpoints (chain, seq, note) FROM stdin;
20261220T054238Z-40fe4aef99e4	1	smcp checkpoint 1\nwbvog7w54ssna7ppk5cxalxlcw\n20261220T054238Z-40fe4aef99e4:1:383780f4c300389d6b972c4fe6646c3c1293104da37036327e2ab8a42efb2f92\nP3+vm44TEaft1xuGU1KfhCbMbtYLprenzZUGL2XVFMs=\n\n— smcp oblvxFhnWTyIEGthmdDSp9K+1yuFcaMHj82+BKpsI2OvAujJg3n/wwSZGuxq+4Hs6lFPyJM9/KENwJhtaBQz/Wt1jAQ=\n
root	1	smcp checkpoint 1\nwbvog7w54ssna7ppk5cxalxlcw\nroot:1:94424b631861dbc9217fa0e3ba5152b6675681be234dd491ea62c1d62b1f8f4f\nP3+vm44TEaft1xuGU1KfhCbMbtYLprenzZUGL2XVFMs=\n\n— smcp oblvxJ1+ThRQO1Pnwqznd3Bvmixrj4K/FgBR52CIcWv1XcF241fem6RB7CWqRNvHkpnXEWhVpGxWsBPPMAPdmc5dogg=\n
20261220T054238Z-40fe4aef99e4	2	smcp checkpoint 1\nwbvog7w54ssna7ppk5cxalxlcw\n20261220T054238Z-40fe4aef99e4:2:80e16a6f74b459d08a015a16a299dba1b6ad293a065030226bd7216263d1528e\nP3+vm44TEaft1xuGU1KfhCbMbtYLprenzZUGL2XVFMs=\n\n— smcp oblvxO8KP7eZNU4BSclgBMJUayE5PqoNOnmTH0qOQ0VVSH3fxX8N3N4WMFaXkbATSZj+HDEV03auE0NCoSnx5n8CsQQ=\n
20261220T054238Z-f20e4f0b34ce	1	smcp checkpoint 1\nwbvog7w54ssna7ppk5cxalxlcw\n20261220T054238Z-f20e4f0b34ce:1:1a8a8da865b6c320aea8828a50968ca23edc25c232aaeec3a3e6d195cb645e52\nP3+vm44TEaft1xuGU1KfhCbMbtYLprenzZUGL2XVFMs=\n\n— smcp oblvxJs3aL+lph0WAeVlnyT/aFHsjrJVL2ECvoG91S1JTUYL/CKAHDzpn9mxs1/v9RpRbGQlO6UBxqHcuwiiDcL2sAQ=\n
root	2	smcp checkpoint 1\nwbvog7w54ssna7ppk5cxalxlcw\nroot:2:993004601174e65df3b5d9d8dc1b1193c22229dcd21ca36f0ed8f4bea474d86a\nP3+vm44TEaft1xuGU1KfhCbMbtYLprenzZUGL2XVFMs=\n\n— smcp oblvxNY3mtYP8wdcuvarEAtoyN6W2YClB9jQYPIzwtrnrk5vzGGZoMRzdeYOx66Yb+0PRPTi/KS4zUT9kfqW0lXRRQw=\n
20261220T054238Z-435adad5bbdf	1	smcp checkpoint 1\nwbvog7w54ssna7ppk5cxalxlcw\n20261220T054238Z-435adad5bbdf:1:5ca8d92632299fd7efe7026a99c3865997948214ce75e090d9a90233c561529b\nP3+vm44TEaft1xuGU1KfhCbMbtYLprenzZUGL2XVFMs=\n\n— smcp oblvxBLW4W1brdvEbnH5nx5vu53rW8MQHGRdSNgl9X5WJVyw1KUcQPQ1Zhu8w5JaYnlsYNMSSCDOSguLE13k4FGv9Qw=\n
20261220T054238Z-f20e4f0b34ce	17	smcp checkpoint 1\nwbvog7w54ssna7ppk5cxalxlcw\n20261220T054238Z-f20e4f0b34ce:17:59964284a9b663e5028e4ced818595966b2df8a0d152919ffa594bc92581265e\nP3+vm44TEaft1xuGU1KfhCbMbtYLprenzZUGL2XVFMs=\n\n— smcp oblvxB41eWOMPQnKUvWBRytyKpMI0EVilGHfXWtQH/rdPx8Lq7md7tPWEAgQgTgOVrj1pHgiHHSqxrqc/s8MOZPElw0=\n
root	3	smcp checkpoint 1\nwbvog7w54ssna7ppk5cxalxlcw\nroot:3:43b0f48eaf5226d4c26cfdcb130cf768c07bef49069e869900aa71b9c15f6eeb\nP3+vm44TEaft1xuGU1KfhCbMbtYLprenzZUGL2XVFMs=\n\n— smcp oblvxN5sXgwfpV9e11O1rB7GblHi3LafeKGHysDI1fJ/t+fR0jVMfj2S7svKeURRFHfro1uDa9rLk2fjYRZno3sdFg4=\n
maintenance	1	smcp checkpoint 1\nwbvog7w54ssna7ppk5cxalxlcw\nmaintenance:1:b8036c69e89c36790476fa66ea8b2cac6b091656a81160fec30fb8eae0450eed\nP3+vm44TEaft1xuGU1KfhCbMbtYLprenzZUGL2XVFMs=\n\n— smcp oblvxESLuTHMcS+bXYt4hIsHRbvylQB5Z7G6uP+YJQ/64mBV5BAcJapJPV5pwtY7b+3usRDWpVjowXiNgrdLq3DnDgk=\n
root	4	smcp checkpoint 1\nwbvog7w54ssna7ppk5cxalxlcw\nroot:4:c99d9498be33819e0e4b61852b531191be9a0fa273d1cc5f75551cfd9aa28ca9\nP3+vm44TEaft1xuGU1KfhCbMbtYLprenzZUGL2XVFMs=\n\n— smcp oblvxBmXKA97nPw75nxrEVfOE8bp8egFMuKskdRwR6rialzgxQA/LtlTQjVL4KS3WRh9mHErzHRgvgGCxYFOQVh3uw0=\n
20261220T054238Z-40fe4aef99e4	3	smcp checkpoint 1\nwbvog7w54ssna7ppk5cxalxlcw\n20261220T054238Z-40fe4aef99e4:3:3c89df60046330009a846aefbc1421b8a0fc13f63698d437db79f93ac78961b9\nP3+vm44TEaft1xuGU1KfhCbMbtYLprenzZUGL2XVFMs=\n\n— smcp oblvxKpYjlKWLN50sM0SjRSBG2HjvjFbGVBarVmRJSG3KpCmbxCly13PNCB5elqGJBJVbxe7fLH6f+ifRZzJuyYSvA0=\n
20261220T054238Z-435adad5bbdf	3	smcp checkpoint 1\nwbvog7w54ssna7ppk5cxalxlcw\n20261220T054238Z-435adad5bbdf:3:3efc2f6d362ec1af9db839422d055d018e3fa14fa297613055456a34aea8405b\nP3+vm44TEaft1xuGU1KfhCbMbtYLprenzZUGL2XVFMs=\n\n— smcp oblvxBKAFqpXHRqInc/rhTJ+ulN0ZQ06SXj0E31oXVZ+Jx2lMD+bbfUZNysxNtaLrGb/wOB11gQPjvERNXclg6J7wQg=\n
\.
COPY public.audit_evidence (chain, seq, tenant, body) FROM stdin;
20261220T054238Z-f20e4f0b34ce	7	acme	\\x005d459b60beaedbdcf22373f3ac89650d7b656499e81d9f8e479cd61fe5a752cc90be10ccb283d26d8e263b3820aaec35d2b9a2962af60b62f2b4f497112845391580eb9e85664fb9e552cf144e16b53a1d3148f44512a7556aefe7f7482fb0a2efb9d5e2897c03012e4c65a51740451235f4ceffe2883dbcd680bc2e73a9f1de5bec6c98d8afae65cb5392cc4ec151d5b659c1c5c2c2433d383bf490c3addc8d1e5698f60ef1a232185dbd6d0c36c157447546e23ce32d050a3e34314087b64406a3a64441e9c9bf55cbe4611caef529b819a72d590c8779a008f72c3bac4ffc41076b5b80ea77e4e420760bf6aa4d1d9f9637b105b140cf1e2a9ef0fe852a410437b295b4d9d06f2422a55a97174e1b02cd9cf1e1b29ed2b7c3da28536267ff1fcacbcb1a221e74e3860a5f4d3505442203d6a04b8fa739fbea8dd5ca9388508cdca01f598512503a10c9ba2e48dc865675103b6946f50d42e8ba90d3690cd86ae02b6f1c92352570086ce91ebe1279e2462ccafe267502a38c85c5c5c25d253c1ddbac8ab0c4ab2c9feff4bc77f6816dd0e2cf48df25cb3b5339ffe48dc49259ee80f4c0a617e22d3d8dd3c1e47f524ac98349cbe44ae23c314a5241cd9ffc4f40ef8a6ea9724bf13296d35b26130342b3287bce8e9eba8f4b3fe4aacc780ebf4db9f475c26b1aec04cb366d479564c57cc3efefc2911337efaa7fbf801d059dabafe353221ee9c41b421e04e054026596bc1e9cff1f6ce8abac13e1d24c1141aa2025cbf19b538a1e1a9b4e12f4f3eb50b3924908bb45e93b78b130ff8cf2bf7636b45b1ad205044836dd6a389ee5b4070dda01fd201378c0553a84bc2308525da25897620ebd9ebf9506cffc85d8c7c3599d1986f9f811023ed5ca8f0718c1d374e665828b3411f91d467bb031a926c65acbc2b28c0599331a1d2dbf38dde3445198bd85bf594f5b6504f005a6a12dd47228a539b66a5791543d86199b5410d725adf54dff9aa0a0c6835f2358e5481f147a9432f552eef8402bf993e0361e11070d4508d8f1d36ed1654b7b5780144dcb1c42c87543edadd6c0756210e12f24b6d34264d0000f06145fce9c34c2660999eb85d6bf1d39a8b6841dff33e453e7420cb4d69a4e945c0cee34c65d70d94d2cc268ab9be6bed67b18786ecb17c79eec03a9dc5fa83657240470ebb298eb3d8f34cb20ad60799d02c7932a1ea8ccf1c5b2da8a8c9678683fc55f21732c64c1a4d155a92d5e00392640e9fe236931fe89ad40cf12e05179bff9c124eeaa5080fd17e25e89851ee34be7e6ece0c071
20261220T054238Z-f20e4f0b34ce	9	acme	\\x005430e1c25c0502c1986c29eeb8451decc93c50eff9bddd7349f635ba2700f9be97b084d4a3e6445f1e22cf5c03b10a9579f2cbb23ba65382d24494acad4b6b22176c2b9caddc70b59fee7a62ef75c92e5b939b201ca23c849b0192376e1ec7ba7005935c709c6ede37dda644830a939423118cdb74ac1bc5d1d8e016094768cc7acf56f832eb8ba0d1368fb1863cf4d96b934b4bce5dcc035eeaecf8e460fe4621fa71dfe7cf767967c22aca5c9c6f2921f4228ce0fcb12f556563c8a2e399f3dae11ee576e02db65584b7a7d71b7b9c07eaba875231a275e95f6fe3c511b5c3361b16552b9ca8e57f16e5f1b1cc9dfaaa25bc9e0236756ddf3eabe6929acae6968fb17365a6849e2160c12c834070c5ea59ec2d94f3bba11ed0df149ed2975deb1919450a8a9a19355c1eb910812676544d03efbf45be07bfe36529724dff5a72da42ed67de387604b42c28d5d23ef7721345acab7392c2363be24cefcf347bdfad777de8b887ef5ccb24f04c37c110442ab8f4f6f4fd577b2c2a3f02be1ad559f1cb8352cf551d06925d2d8cba38f1cfd17eb4737bd1b8c3e1a4d128d46f26f5587ac551b0c532b8c3f796665f882dd722e33ce8b574e4eb089becb56bb1721971c337834076406c113423e9f94acf8fdce0a7f7f3adcc2b97101f255897261ba069dd2aa132f7ef3b9023e347864aef006bc5a3cae7f2cea35eeca9635a03430dc36aad1d0127e7421a59ec5954acce58a1589a9af245f2040b4ea634a2098999b67713276b9d94c2d93600d503154e969ed6ed0f5cb0ae2a4f18da1135e6527baa20ef53c2d28854db57d67a31fbcf30447791d73b82e4c559fd62b9264ddb4e1ef69d8df8f827b2a280f61140a22e19a08fc83a6f9f471ad2c8e745f32c88b6295a81efade7f9c4f179bff34e12b4b47492aa60a90ade04ad3402ea2af840bffa2ce991ee21eefada34c015a70056ea9109c2eed0ce675f34b9effc9ce0a4d070812c3e1060f2561322a7db1b087d56f17f4b477b49cd0e2e1836529c7f1b92501b704309a345afe54ef5e651b07c07de2f2d8c94175ff52ca9d228ee66f795248fc8c252bd4f11c39430f5d0a6832c0e39c480b3f56ca053f5873a9ccaebfa410b064ae3f3ae4d8ecfbfa9d8004ce61819c7dd32f4fab852ce1a0afe87c42a213699735b37fad5d7d43ddc9a253c89ec9310b7ec9a9e3cce2997e2b267cb5c4db1306a1926fa445b6f09e90bc1ecd8ca356ea589655fa1a036006a6d861d5a096ee1477b5c6a3644b90fada3d1
20261220T054238Z-f20e4f0b34ce	10	acme	\\x00a27592b2a1dbfabbbc316ab937619655db3fdcbcfa8af31179210ebb6f9556a0c1ee54a7fefcfc076d1d2623da176b2131a526bee68169e0677f38d3d4aa57ff35ba45897918546a8bbdca09e06681e1f6c556b66104bcbca6422514f54b2bbdb8252d32947d10cbcf8badf29b02ab41fd9b3e9cdf6a7ea3e4112e68fdd5d1a9aa9b763c6176515d306c4f1c10f24153b18063d39f8c787548ddbabbf0d6c8d7338abb0bc6fe0024fe75555d90b3efbcaedc4ead803e706a2f7c6ee7112679c7f1baf4ecb5d024d90c904e1426dc7a7a2c76b3bdc742dbab6b824719c628b6a7aa581b9a482f86b2a9e812dfbd750cabfa7c7926eabc9bb3b63716221d218d0c2d2c19557948443cb0371d94654368c73c709f7f53f48443478dd6effd9125130792d2a14b1b3c7b367b8d19b7225de5ec85af44341be2e611f324d0237e45ac7d72555ef2e5dd420007e52a4bea26829d243ab73085ee5df64950cfec3e90936e321d07f4f5ed3b91e31143b95f2d6572d18996b1c3cd9c0f277718f3eaab59dccd526d3cf68ee38b59164b76181f38df8a7d26c7c58d2e89d4bd42f4e951103707f0fe0ab790cf10bbe044dd0171363baab28ff935929ea61fd4125f5f45e022f32d1b6a3f2eca29cb3d081e78e1adb205e382100e26f79223b61f9b061dd5d7d21a408a9a0486562859d43d3d9adf34ead3b4b20baaac2ed1e2d4af4f1f64f9315bfce79fe3b9e034084bab4a494eb6e8158185769cbbf5bfe0206445ea09171a9c7eddfdec2d002d7fb7d47d93bb790ee02b2582aaadf96a80b8a702a76fb4d997651270bf3f1788675ea25937d9b7e0152d932d8a7341f11df85ccd671bdab7b6e151f10f35d9cb18bac21758bce18ca067a8788ba3b149569a09b82c1cfb8339b6e700223dea6b6318262c4bd29c4c438656ab144fc4a5bb2121e5e1c85cb65a45de577dbd69636f6ce830961cd1d7cb2c9ea21a4d4aaa480f250ab36afec06b49b530698375d060f8cae0c0a95a9c21c0b5e43eafd051980896b7c5a060940012a407f48ec5b8c67e85980ac453667607fabb8c1ec6053fe3da3dde1845af61aac727678176c8458737145f5ddb142b4e24c9f871317a167364764be62043d0a2832f3d126617098a1305e5575a8b9496d20cf42e49e2987459ee47cd2d275356d716584dbc669d6700f96e28e5d3b77f2a05576c00151210f31fd09f9a4bd28a35a3b6c6a815df8034df34f60166c03b1769193b89df81ed1a4adc224f961d82474f32b2fff736ba95a3ecfe93a00d85715736bf5db5b39b878c1c52c4992ad8dfec69a8f550d563067d0113fc6358d3c6c04fab12beb8585b21d5978e687011009956a7bb754ad8857de002eb6b753f95d56e5068d6e94a16ca58a5
20261220T054238Z-f20e4f0b34ce	12	acme	\\x0029ee60ff32650a5ad70fdceb577694183057e42990297f608a14f41d944b7d828b6a475b164ba99861537f808449410fe71fd05f19ce5c68fc4f8a527c9086c8bfacb029b6c0fba14b247f7abb2d0973e1320e58eb2bf2eaa1bfccc6ab4d16a6beab984277a06a50f33c792f1aa10369e14c90fe32861390941e1c1e7a8098d9511e15c560d96c5d8a36863be4bf1e3ae20afc2129b653dbb80edad7a10a02ea4d2d94c33f8342062c9fe2a6155aa034321ed8a5ca0356ef70e97af5cfda310091beb8b8b8d29055e3065010cdeac252cf4fa7e8fdc5b246d9c3ba143d250880e16c7752806f1051f7fcf5e2fab2469a345a7fa01d2d4b8da24e02a93f23d6b08fc9b428f1c605c26b0f047fbafc2988386d9b927e6328628ca7f68d95dd7a289df325c82ef56444ef845dc2e577f073f35cf73a9d29861c4db747e0d74266eb95e141e62b5bff78f8ab1a7c2a4c608ffbf3e4e9a62d98f57b5221cfab10bcb0f7dbadc59d2f4fe63c82332a8c9392c7fb2204e9f5b78a1b797e1561f004a10e31074bacd1b68be1398b18f4be31da0dd6de10629223a69c67f4f8aec54c804ad0d3a8b5efc48183334b6ed688bc3adc59ea275426047fa78938149c61f22494f645157fc8fc8f8a3c5aba6d0f7252b309929acd3a1b2ca4e6b120516ff8920d9d3a7712ccbba463ecffe5a33c0858d0859f9fb08bd40849ee86b4b85508630448050c4056285bff26bc600667bc446b8703debcfa5f5156c20c4f48931835637f223acc02389614300e1b7b951b3ee356baca0ad7b402c57ef5ff5052f5d583e44e762215744478ad45e005d8ba2e2e7019ec24f542dc4a860ba64e12301cc30b36b98682b868b190808ad02bcc689d9af1195bffe5b446d88d92857e35a337a9879a6569ace29e53d19372517bfd46c8a9e78b7ffc3c9a35a4249d51225a5a88cab6e1873e91e90671d57d926f1a5eec6dd7968dcd5ee70b4010f37ef4c671cc949f5431fa762d0356671c8cf0969d4611f378694bc9915ee5ab480a0e509ab755fbc7aa31e1ba25b53de22a636cbf2bc8eaa35155defbb42a87a925f1ba48ad187eca2f7fbb25852ec0cf98b94872a28c14d77480e56781f6e6b0654c36f372866e06ae4d4aa9708aec28dd6adfa163f2705b914a11f0eca5ffee4cf7716dcbdccc3f1a35c7df43c12da74209aec9d027f398070e3fa7cc9277d9945f641d932f7c3a80c6e39f673c318626c8eb7958894dded6def3e97dc77a2e796fe56e1047e6c2caeef5d3d9c796992505d9f771c05c4317b944317f2deec7bab431b77e889a4cdc18239ae31a0139de83c6617d1ef870f9b89daf1cfb2519022702fda8af7c68a58a99793559a4e8ef6e871d25906046fbfbf934a34e5312be9fb76483eafdd2ba0481c8cfc9d801f90ba2e728ef2c0051592b5bbf4eb8a39ce9ae345264c15bce484b601458c38595ec7e665bec02a6a07c8afb28b8880553d4eb4a60edf01e356ae2067985a0fa176cf092f2a694f5028f23b2edd2d8b5339d28c1e0dcbda3a930d9b3d63d86bd4ba30496ebd8e262d78201703918014d59bbc606c13e4a23b3a29e5b20f42eaaa7c2038c76db39320585981a54
20261220T054238Z-f20e4f0b34ce	14	acme	\\x009af185c98aadc815e7e354350d9f0731520e02a0be2f40dabb8e70b4aa54f34d13d3d98086af5c2e592c9e945961d09a6d5817876e93823126921c593b9cd6de664e03aa69136d07a9fca28afaa5fcc4286b43d379ba4ce96dfa35eec11d06c50d15b6133bae5290a98dea300bcacdd1c0c409cf0dcd8569e219ed6a9eae4f3b5b5cf92a5bcf6ee0d698b12e2859cddc3745d49b991ebca015a9b96c6947b9e12d6866c0962169a814a4cb0292a633678e3777497e5f6545c9cad7c2dea6785a51f43b59499a284e09ecf47ac2d5a53a13d30cbfebcef8a04b9b65438e88c773ef92fd7e32bd698c172b4650b9c5d9ec0b6df1fffb9b94368ee9f7c01130416a32b45ae2295f990694c99615b3ed2b7184664a18a3cd313572ed4258c2d8c988f73b0734eba1044bf4ad354233de634f5c6d9f3e617f93361dba4516b3abf12bd8af08d99ba019f0fd1bd946c346a769f07043fc66afcaef4bdef962c2296b3446049054ba1d9fede1c455d21c6bb56593310bfb0d928d9fc94133a36255d856fc3e16a1659d884f8b054017fb81fb2f962f8e2c672ed08f84541a28d6f97fd543e095e29bcbcefdbea2430dddb2bea1caa81652f1512708453dd0d3d9e9e5163cf6e49f34668a9d3378a713e6e51e343eedf8bda7f9ab64c1a45f310e33d72f080ad85b89fa6b1206e9fd6eb940f1408586b03af5236dc1a1c1a656d782cb565a8751f50ee65fe6e78335262cc460e5523d23c090caca69aeb07f463b404a7d4740b1879e20d71f9163a75d99ceece0e516637994d41ba59d0cdf605c5c45d68d4cdf4d8f4d7ba2c4f9507fae82958ffe9eb17ca7c488cd4e805d8e6bf9f2fac72b2492d6a59e341d974ec78c1b879ae585b0ff94e534fc3a29282065c1b3534640c5b6a2a3006cfb69e7b8af56ce910d5903c8d56da1e6c168f23ce198aa165f63280840f52dce7e2a094fa99d1a06e0773e0df5ec4b3f3280b47143aa766d0d0e56cf4c7b6240795e14e7579c8bd5d40eb5513bccae44746132b9088f9a806dd1379e193284481420133970e5b656d8452bbcd51e6a4cc74c3a708a197020f2c5f0d6a99c64aca10485168fac2f783deb27959487323fe1facf74cf749ce261be9e6ca3e0a1a857015b3500166e6f193abf47e6fbf0fd3a5865bbf7e64d2f5867701609b8fceb03244017a96dbf5dd2bacf76bfc23dc01bdbba1a8d655b476682c63d407986bbd768bedb2d4bdf78139ca3dd595c14b483289663e7be81f31cfe11fb5fbf3aca5b4055a26b60e79c6de75268ff8b6f4a9804cf1103b3cab7bd437991f72141ca103545354f15a8d050aaeaefb17f624e970d77a43074329cafad8752696ef673952848858e558abc0dd003524157a38e25cc3ea62b6f8aa439d6002195a1ad9c526f88ebcf7ad456d7cc77323e58b71e496b6fc35fa5cd63d54c3ef33d946c8670c6854dc0613a03ec9ca32a02c57752e265f7f127398ac9f341014f9e914ddd843221dff062aa77c96077f0fbe36a482492081f381b0cf2ad9833fa925220269cf237438c959c3c9165f1469011b004e7ddc485afe45aa50c75a4caac959d24cc7ba82bb01e340722e2b71433138b50b6
20261220T054238Z-f20e4f0b34ce	16	acme	\\x007c2e374c74ecde809e999c1128f8b00f306e4c64fd00ad465682b70a164cd4d09e0513ddcddd4bb9f081afca68e91a7ce9903359affb206b8912b3c117e7ef657b9bf2fe9e3aaf8a6753bd1bbea46440df3c55ce5c9c906efbced0b5616c644ba250b3179710c0c3c67b1ddfa3a150db51334d9d43014654d505166827fd1a2f3489f18d7e553bf782b4ee5c2f9ad8ebe273eaf4d8f5019ae417cbcabad1581e71a92a1a2c839bf220ff117d0edd67e5f66d476f855437d70adead0f3197d09622e9dce3d4653ff9b7134c747df6e71e617b0994fca961550bcf56f6fb48f38be4e3488889b49a61250c5335bf57a928151bd05fa6b37270e36739fc522d7825893342f6bdb658a626f20ee439ab6af6690173c631de2523c1e4e4de2cfdfb1714516f5b28182c01d9d3ee90699ad9e94ff44efe4cab6abed7e9de3b23d83e9b8e35c219d0b4a4c4fbb045cf468bcc3ea3765c7d6c52f933f02316e203134611a7b089afdc26d724682ea1df11c5ddb65d43609cda5e0d9a83038993effe375a96d3512aad25bea3bac81a809f1dbcd5a2e10ad07f652533e10714ba8a3cd05b82673fd17ad552c5c2d53e8784a9562a94965f6a0e919488720c7a63c45327b12d54153f236a1a06cea4e10a6e400aea661a4e2e8e66458cf083f715033e79489835eb6ee8ab847f882afad8fb354aea5f918e109910a1a225361a3d09571faa00789d9fab8d41b9dd56b8bf9b4e6b24ec6121f0f6e728eef1493e542dfd8b71c20b2678aaf52859833875c226cc7d8343e5817bedb6f5ebcb8982ac251a218142feffccea2e97772a3501fb5f265106ca30ed09a0b6dcb31e1d13860798c31083ec903ed986cb03903fa4a6d16b4751dc4338e5dfc72892fdb9c9e7a1f73f6c7c67518b5045d7ebee6a4aed11d77951afd7c8efba18a9550299e6399201720467b43729e2e68db6cc682452ebb773581b702f6cadc858a86d6c5ddc55f7495096ac6879d014d5df63cb79365e8156790ec398dab22a902f32421511dec1ebf911de033c6da5f73baf8c282bdc45166e16dddd78afa55df8ee9a350a4383971a071cb408c21f609b6f571381a99a99f24ef1788152d0455dd3bd6e66804cc14518c04c42872608eeb9b2390264d5742fd620da7cea4c7db9c382b8fc05408fc93051a6f8ae0a9cff39dced06d8895a86110198a67212984a8fdb70b7c74cbd1d76653846fc23637e78117869e404ba9da681
\.
COPY public.audit_records (chain, seq, body, prev, hash, time_us, tenant, event, workload, session, task, tool, decision) FROM stdin;
root	1	{"v":1,"chain":"root","seq":1,"time":"2026-12-20T05:42:38.549550Z","tenant":"default","event":"ChainStarted","target":"20261220T054238Z-40fe4aef99e4","deployment":"wbvog7w54ssna7ppk5cxalxlcw"}	\\xbfe2dc7a9a85b36ae8ec5187d16ee5042b4744650860ed70c7075bd0af6f8be7	\\x94424b631861dbc9217fa0e3ba5152b6675681be234dd491ea62c1d62b1f8f4f	1797745358549550	default	ChainStarted					
20261220T054238Z-40fe4aef99e4	1	{"v":1,"chain":"20261220T054238Z-40fe4aef99e4","seq":1,"time":"2026-12-20T05:42:38.549551Z","tenant":"default","event":"PoliciesLoaded","policy_version":"56c5c7de8a0b9abadab110f7c2029355c823158d3bd8b46526b85bfec163737b"}	\\x94424b631861dbc9217fa0e3ba5152b6675681be234dd491ea62c1d62b1f8f4f	\\x383780f4c300389d6b972c4fe6646c3c1293104da37036327e2ab8a42efb2f92	1797745358549551	default	PoliciesLoaded					
20261220T054238Z-40fe4aef99e4	2	{"v":1,"chain":"20261220T054238Z-40fe4aef99e4","seq":2,"time":"2026-12-20T05:42:38.569290Z","tenant":"default","event":"OperatorAction","actor":"admin","action":"create operator","target":"olga","reason":"as owner","source":"127.0.0.1"}	\\x383780f4c300389d6b972c4fe6646c3c1293104da37036327e2ab8a42efb2f92	\\x80e16a6f74b459d08a015a16a299dba1b6ad293a065030226bd7216263d1528e	1797745358569290	default	OperatorAction					
root	2	{"v":1,"chain":"root","seq":2,"time":"2026-12-20T05:42:38.574987Z","tenant":"default","event":"ChainStarted","target":"20261220T054238Z-f20e4f0b34ce","deployment":"wbvog7w54ssna7ppk5cxalxlcw"}	\\x94424b631861dbc9217fa0e3ba5152b6675681be234dd491ea62c1d62b1f8f4f	\\x993004601174e65df3b5d9d8dc1b1193c22229dcd21ca36f0ed8f4bea474d86a	1797745358574987	default	ChainStarted					
20261220T054238Z-f20e4f0b34ce	1	{"v":1,"chain":"20261220T054238Z-f20e4f0b34ce","seq":1,"time":"2026-12-20T05:42:38.574988Z","tenant":"acme","event":"OperatorAction","actor":"admin","action":"create tenant","target":"acme","reason":"owned by olga","source":"127.0.0.1"}	\\x993004601174e65df3b5d9d8dc1b1193c22229dcd21ca36f0ed8f4bea474d86a	\\x1a8a8da865b6c320aea8828a50968ca23edc25c232aaeec3a3e6d195cb645e52	1797745358574988	acme	OperatorAction					
20261220T054238Z-f20e4f0b34ce	2	{"v":1,"chain":"20261220T054238Z-f20e4f0b34ce","seq":2,"time":"2026-12-20T05:42:38.579513Z","tenant":"acme","event":"OperatorAction","actor":"admin","action":"change tenant","target":"acme","reason":"publish_dids true, max_agents 5","source":"127.0.0.1"}	\\x1a8a8da865b6c320aea8828a50968ca23edc25c232aaeec3a3e6d195cb645e52	\\x38cb472b90168d4801cda6f38a4aa578e748e84fa9e7cc55ef364f4debe34f0d	1797745358579513	acme	OperatorAction					
20261220T054238Z-f20e4f0b34ce	3	{"v":1,"chain":"20261220T054238Z-f20e4f0b34ce","seq":3,"time":"2026-12-20T05:42:38.583965Z","tenant":"acme","event":"OperatorAction","actor":"admin","action":"create webhook","target":"a84537d5-24b3-456d-a14a-390e21dc41a1","reason":"to https://hooks.invalid","source":"127.0.0.1"}	\\x38cb472b90168d4801cda6f38a4aa578e748e84fa9e7cc55ef364f4debe34f0d	\\x87e06d2a56cf5000af74f2922b43196e0768163b40621fa0ab966e0194818086	1797745358583965	acme	OperatorAction					
20261220T054238Z-f20e4f0b34ce	4	{"v":1,"chain":"20261220T054238Z-f20e4f0b34ce","seq":4,"time":"2026-12-20T05:42:38.589625Z","tenant":"acme","event":"OperatorAction","actor":"admin","action":"create partner","target":"5dfba67f-fe53-4cf4-86a8-666ca30f8b97","reason":"west is https://west.invalid, with keys at https://west.invalid/keys","source":"127.0.0.1"}	\\x87e06d2a56cf5000af74f2922b43196e0768163b40621fa0ab966e0194818086	\\xa4b7868b01818e41dfd1c358a603152d26f88a85f5931713e5043e0fd61f6c4c	1797745358589625	acme	OperatorAction					
20261220T054238Z-f20e4f0b34ce	5	{"v":1,"chain":"20261220T054238Z-f20e4f0b34ce","seq":5,"time":"2026-12-20T05:42:38.591870Z","tenant":"acme","event":"OperatorAction","workload":"bot","credential":"1e13bee3-fc84-4fa5-9097-0b4c1547b755","actor":"admin","action":"create api_key","target":"1e13bee3-fc84-4fa5-9097-0b4c1547b755","source":"127.0.0.1"}	\\xa4b7868b01818e41dfd1c358a603152d26f88a85f5931713e5043e0fd61f6c4c	\\x097f26ff71914d10e11630df78f7586a2b000c0325b396d0529170b5cfd83a2b	1797745358591870	acme	OperatorAction	bot				
20261220T054238Z-f20e4f0b34ce	6	{"v":1,"chain":"20261220T054238Z-f20e4f0b34ce","seq":6,"time":"2026-12-20T05:42:38.602152Z","tenant":"acme","event":"AttestationSucceeded","workload":"acme-1","identity":"loopback:acme-1","public_key":"zkM3s5cFhOy9mzgD4EA0J102fGTGJKH5W5iXhl5aAtQ=","facts":{"id":"acme-1"},"session":"896fadd7-0da3-4c49-867c-6c53aa27bbb2","context":"test","token_id":"ed84551f-214d-458c-8ba3-250f3a7d613c","decision":"allow","signer":"agent","source":"127.0.0.1"}	\\x097f26ff71914d10e11630df78f7586a2b000c0325b396d0529170b5cfd83a2b	\\xba7f4487bfd601a7019c66dc459c8735f2a1895fc912301293baa5af806a15fa	1797745358602152	acme	AttestationSucceeded	acme-1	896fadd7-0da3-4c49-867c-6c53aa27bbb2			allow
20261220T054238Z-f20e4f0b34ce	7	{"v":1,"chain":"20261220T054238Z-f20e4f0b34ce","seq":7,"time":"2026-12-20T05:42:38.606166Z","tenant":"acme","event":"ToolCallAuthorized","workload":"acme-1","session":"896fadd7-0da3-4c49-867c-6c53aa27bbb2","context":"test","server":"tools","method":"tools/call","tool":"echo","request_id":"1","decision":"allow","policies":["echo"],"policy_version":"56c5c7de8a0b9abadab110f7c2029355c823158d3bd8b46526b85bfec163737b","signer":"agent","signature":"Gc7NAdTNMqJfNIjSGzeo7qMihXDw47D1gS9rW/R54sWIlVX4mYRfahyAf6qnwUCtt+r6PUm4yZ3fgJl/5zpEAQ==","message_sha256":"c08499056fcaadcb3936760344d18432729b1f7ec263ab5ce629ec31dc3d8178","evidence_sha256":"c08499056fcaadcb3936760344d18432729b1f7ec263ab5ce629ec31dc3d8178","encrypted_sha256":"6afec95af20d743cc850edef2ae2880bce09a96e4df5bad0cfea76f20de01923","source":"127.0.0.1"}	\\xba7f4487bfd601a7019c66dc459c8735f2a1895fc912301293baa5af806a15fa	\\x522f342cb93fbe9ece12fa4657f2405c4a4a9a44ecce21fd53091391fd1fc685	1797745358606166	acme	ToolCallAuthorized	acme-1	896fadd7-0da3-4c49-867c-6c53aa27bbb2		echo	allow
20261220T054238Z-f20e4f0b34ce	8	{"v":1,"chain":"20261220T054238Z-f20e4f0b34ce","seq":8,"time":"2026-12-20T05:42:38.607954Z","tenant":"acme","event":"ToolCallCompleted","workload":"acme-1","session":"896fadd7-0da3-4c49-867c-6c53aa27bbb2","server":"tools","method":"tools/call","tool":"echo","request_id":"1","decision_seq":7,"outcome":"ok","duration_us":427,"response_bytes":48,"response_sha256":"23478b8464d5345ba2cf69f6c62a7f9dac0d955f005247e584a608a18135fd99"}	\\x522f342cb93fbe9ece12fa4657f2405c4a4a9a44ecce21fd53091391fd1fc685	\\x71229c295c49358a71989da4dd00a86859fbc6542a3477b811bf27a5ac1c1dff	1797745358607954	acme	ToolCallCompleted	acme-1	896fadd7-0da3-4c49-867c-6c53aa27bbb2		echo	
20261220T054238Z-f20e4f0b34ce	9	{"v":1,"chain":"20261220T054238Z-f20e4f0b34ce","seq":9,"time":"2026-12-20T05:42:38.608748Z","tenant":"acme","event":"PolicyViolationBlocked","workload":"acme-1","session":"896fadd7-0da3-4c49-867c-6c53aa27bbb2","context":"test","server":"tools","method":"tools/call","tool":"secret","request_id":"1","decision":"deny","code":2000,"reason":"the context \\"test\\" does not allow the tool \\"secret\\"","policy_version":"56c5c7de8a0b9abadab110f7c2029355c823158d3bd8b46526b85bfec163737b","signer":"agent","signature":"CufWs9ssBPDl6C8FGRU/3WsAS9Z9J5+zLn1T29Eg+zWp6+Pw3ePBi3oBJXfjLSPe1TyJq63SL4j488ti3gbPCg==","message_sha256":"c4b49010abf998a729795567533291ec9f32d08c1d9b60b13f3c4dae96e6b020","evidence_sha256":"c4b49010abf998a729795567533291ec9f32d08c1d9b60b13f3c4dae96e6b020","encrypted_sha256":"38b4e585869c596d7e744353c36458556b024fb6beda0c03e58ea3fd0e2e4595","source":"127.0.0.1"}	\\x71229c295c49358a71989da4dd00a86859fbc6542a3477b811bf27a5ac1c1dff	\\x8b90b083f4e79e10e8aff903713a35571c11e7564087fce3dc8868ab8d550c4d	1797745358608748	acme	PolicyViolationBlocked	acme-1	896fadd7-0da3-4c49-867c-6c53aa27bbb2		secret	deny
20261220T054238Z-435adad5bbdf	1	{"v":1,"chain":"20261220T054238Z-435adad5bbdf","seq":1,"time":"2026-12-20T05:42:38.886158Z","tenant":"rival","event":"AttestationSucceeded","workload":"rival-1","identity":"loopback:rival-1","public_key":"6cx+lR/o84LIn5BtJdBTjzmgtPT1jqemJhpDoE7suUs=","facts":{"id":"rival-1"},"session":"19ea5d90-e220-44c9-b05b-d085b756077d","context":"test","token_id":"912a0899-d0bc-441e-adc1-5a893ee8059d","decision":"allow","signer":"agent","source":"127.0.0.1"}	\\x43b0f48eaf5226d4c26cfdcb130cf768c07bef49069e869900aa71b9c15f6eeb	\\x5ca8d92632299fd7efe7026a99c3865997948214ce75e090d9a90233c561529b	1797745358886158	rival	AttestationSucceeded	rival-1	19ea5d90-e220-44c9-b05b-d085b756077d			allow
20261220T054238Z-f20e4f0b34ce	10	{"v":1,"chain":"20261220T054238Z-f20e4f0b34ce","seq":10,"time":"2026-12-20T05:42:38.610772Z","tenant":"acme","event":"MessageAdmitted","workload":"acme-1","session":"896fadd7-0da3-4c49-867c-6c53aa27bbb2","context":"test","method":"smcp/delegate","request_id":"1","decision":"allow","policies":["most"],"policy_version":"56c5c7de8a0b9abadab110f7c2029355c823158d3bd8b46526b85bfec163737b","signer":"agent","signature":"qZAYnGruv26ynISFH6zCuANz63viF2lS1I42JeU0ycdIhaceYrWklMLPt53sleMuuUdY7oYkuYM6MELKplJOCA==","message_sha256":"2d7e793874125e0bc4e61fabf160f5d5caee437e4aca96625a96a4158cd081dc","evidence_sha256":"2d7e793874125e0bc4e61fabf160f5d5caee437e4aca96625a96a4158cd081dc","encrypted_sha256":"56b3a90107b199831e8ed2cb65bde63fc3af9d4b2df625a902ce5c4ed2028821","source":"127.0.0.1"}	\\x8b90b083f4e79e10e8aff903713a35571c11e7564087fce3dc8868ab8d550c4d	\\x0bbe214c960541a347291d3b1c6236c9061f6c974217bd0869ef2520b9f34a9f	1797745358610772	acme	MessageAdmitted	acme-1	896fadd7-0da3-4c49-867c-6c53aa27bbb2			allow
20261220T054238Z-f20e4f0b34ce	11	{"v":1,"chain":"20261220T054238Z-f20e4f0b34ce","seq":11,"time":"2026-12-20T05:42:38.614142Z","tenant":"acme","event":"SessionDelegated","workload":"acme-1/worker","identity":"loopback:acme-1","public_key":"PSkrylymfq9RaClUdfUv8ZEEGnCQF5y0P/CTEQvBsFI=","facts":{"id":"acme-1"},"session":"e1c1cc36-0c85-422a-bde0-834fe2c8d04d","context":"test","parent":"896fadd7-0da3-4c49-867c-6c53aa27bbb2","token_id":"3fd08ebe-66ab-4982-b838-f529c4bfceab","decision":"allow","policies":["most"],"signer":"agent","source":"127.0.0.1","decision_seq":10}	\\x0bbe214c960541a347291d3b1c6236c9061f6c974217bd0869ef2520b9f34a9f	\\xb74350ce8a3c8a7aa7d192607ca106836c34fccc399fc7c9e772af9a01107a68	1797745358614142	acme	SessionDelegated	acme-1/worker	e1c1cc36-0c85-422a-bde0-834fe2c8d04d			allow
20261220T054238Z-f20e4f0b34ce	12	{"v":1,"chain":"20261220T054238Z-f20e4f0b34ce","seq":12,"time":"2026-12-20T05:42:38.615596Z","tenant":"acme","event":"ApprovalRequested","workload":"acme-1/worker","session":"e1c1cc36-0c85-422a-bde0-834fe2c8d04d","context":"test","parent":"896fadd7-0da3-4c49-867c-6c53aa27bbb2","approval":"74de15e1-20b0-45b6-87b2-889bef8f39ff","server":"tools","method":"tools/call","tool":"held","request_id":"1","policies":["most","ask-first"],"policy_version":"56c5c7de8a0b9abadab110f7c2029355c823158d3bd8b46526b85bfec163737b","signer":"agent","signature":"Gz7DSRedc5clRjMcpGEtOGowgvKByQ53k7RfHS8y4zo19bYwsPP1SuPGv+lsQpswIZFiby7e7ZOpQxW+pRNDDg==","message_sha256":"072db415e1b6ad99c1da29fcdaeabb343f6a1343374bd72bc34d1e507b468e59","evidence_sha256":"072db415e1b6ad99c1da29fcdaeabb343f6a1343374bd72bc34d1e507b468e59","encrypted_sha256":"5595dabff5759399f7ec4548436cb46016256ae5bd7994065cd3a3e9a5fb0141","source":"127.0.0.1"}	\\xb74350ce8a3c8a7aa7d192607ca106836c34fccc399fc7c9e772af9a01107a68	\\x1ad4ea973699195ecaa3046e5c06dfe4c3ec20417f91cfd400746027b3189d95	1797745358615596	acme	ApprovalRequested	acme-1/worker	e1c1cc36-0c85-422a-bde0-834fe2c8d04d		held	
20261220T054238Z-f20e4f0b34ce	13	{"v":1,"chain":"20261220T054238Z-f20e4f0b34ce","seq":13,"time":"2026-12-20T05:42:38.629602Z","tenant":"acme","event":"ApprovalDecided","workload":"acme-1/worker","session":"e1c1cc36-0c85-422a-bde0-834fe2c8d04d","actor":"admin","action":"approve","approval":"74de15e1-20b0-45b6-87b2-889bef8f39ff","server":"tools","method":"tools/call","tool":"held","message_sha256":"072db415e1b6ad99c1da29fcdaeabb343f6a1343374bd72bc34d1e507b468e59","source":"127.0.0.1"}	\\x1ad4ea973699195ecaa3046e5c06dfe4c3ec20417f91cfd400746027b3189d95	\\x0c966eb3a6a31192f57b47b2bee138acc08dea4452d57691c2bf75e07dee3bff	1797745358629602	acme	ApprovalDecided	acme-1/worker	e1c1cc36-0c85-422a-bde0-834fe2c8d04d		held	
20261220T054238Z-f20e4f0b34ce	14	{"v":1,"chain":"20261220T054238Z-f20e4f0b34ce","seq":14,"time":"2026-12-20T05:42:38.872490Z","tenant":"acme","event":"ToolCallAuthorized","workload":"acme-1/worker","session":"e1c1cc36-0c85-422a-bde0-834fe2c8d04d","context":"test","parent":"896fadd7-0da3-4c49-867c-6c53aa27bbb2","actor":"admin","approval":"74de15e1-20b0-45b6-87b2-889bef8f39ff","server":"tools","method":"tools/call","tool":"held","request_id":"1","decision":"allow","policies":["most","ask-first"],"policy_version":"56c5c7de8a0b9abadab110f7c2029355c823158d3bd8b46526b85bfec163737b","signer":"agent","signature":"Gz7DSRedc5clRjMcpGEtOGowgvKByQ53k7RfHS8y4zo19bYwsPP1SuPGv+lsQpswIZFiby7e7ZOpQxW+pRNDDg==","message_sha256":"072db415e1b6ad99c1da29fcdaeabb343f6a1343374bd72bc34d1e507b468e59","evidence_sha256":"072db415e1b6ad99c1da29fcdaeabb343f6a1343374bd72bc34d1e507b468e59","encrypted_sha256":"992d5d9b946c2a4f2a3f12ed82b058421e9f9e23fdd391ba521195c4511fcf57","source":"127.0.0.1"}	\\x0c966eb3a6a31192f57b47b2bee138acc08dea4452d57691c2bf75e07dee3bff	\\xe40e908de69cf41fd2294b59097d370ef95bcb3ef08355d37391092e0cba04b9	1797745358872490	acme	ToolCallAuthorized	acme-1/worker	e1c1cc36-0c85-422a-bde0-834fe2c8d04d		held	allow
20261220T054238Z-f20e4f0b34ce	15	{"v":1,"chain":"20261220T054238Z-f20e4f0b34ce","seq":15,"time":"2026-12-20T05:42:38.874764Z","tenant":"acme","event":"ToolCallCompleted","workload":"acme-1/worker","session":"e1c1cc36-0c85-422a-bde0-834fe2c8d04d","parent":"896fadd7-0da3-4c49-867c-6c53aa27bbb2","server":"tools","method":"tools/call","tool":"held","request_id":"1","decision_seq":14,"outcome":"ok","duration_us":1265,"response_bytes":48,"response_sha256":"23478b8464d5345ba2cf69f6c62a7f9dac0d955f005247e584a608a18135fd99"}	\\xe40e908de69cf41fd2294b59097d370ef95bcb3ef08355d37391092e0cba04b9	\\x4a4a1f50acd6f49d7cc88cf1b26db7b6a89c95187d6a3a48fbb5c59fe485efc5	1797745358874764	acme	ToolCallCompleted	acme-1/worker	e1c1cc36-0c85-422a-bde0-834fe2c8d04d		held	
20261220T054238Z-f20e4f0b34ce	16	{"v":1,"chain":"20261220T054238Z-f20e4f0b34ce","seq":16,"time":"2026-12-20T05:42:38.875900Z","tenant":"acme","event":"MessageAdmitted","workload":"acme-1","session":"896fadd7-0da3-4c49-867c-6c53aa27bbb2","context":"test","method":"smcp/renew","request_id":"1","decision":"allow","signer":"agent","signature":"AQZFdff2w14/2Zza1ObNoxTTba3r+90A5G1Q+rVVm+0Q3vDRqSGXHBoUxzXb0aGCTFlbykAojlwMq1405GBbCg==","message_sha256":"2a7db6e49d440024c594ad318b19cf509be82cf761569fd42cf1988fc0c703de","evidence_sha256":"2a7db6e49d440024c594ad318b19cf509be82cf761569fd42cf1988fc0c703de","encrypted_sha256":"a0a5d39d138524e80cffb0dbb3bb0ed672f0030bc9e40fecba40860d1b0b6b57","source":"127.0.0.1"}	\\x4a4a1f50acd6f49d7cc88cf1b26db7b6a89c95187d6a3a48fbb5c59fe485efc5	\\x44f9c624922aa96d5e2ca32e7b2b9758cad01f3e38d302ee6109bce9120bac25	1797745358875900	acme	MessageAdmitted	acme-1	896fadd7-0da3-4c49-867c-6c53aa27bbb2			allow
20261220T054238Z-f20e4f0b34ce	17	{"v":1,"chain":"20261220T054238Z-f20e4f0b34ce","seq":17,"time":"2026-12-20T05:42:38.881599Z","tenant":"acme","event":"SecurityTokenRefreshed","workload":"acme-1","identity":"loopback:acme-1","public_key":"zkM3s5cFhOy9mzgD4EA0J102fGTGJKH5W5iXhl5aAtQ=","facts":{"id":"acme-1"},"session":"891d767c-37a4-4905-a42d-2b802cae8e7b","context":"test","predecessor":"896fadd7-0da3-4c49-867c-6c53aa27bbb2","token_id":"d78b9f9c-1cbb-447b-9fdc-20f5b633e0c1","decision":"allow","signer":"agent","source":"127.0.0.1","decision_seq":16}	\\x44f9c624922aa96d5e2ca32e7b2b9758cad01f3e38d302ee6109bce9120bac25	\\x59964284a9b663e5028e4ced818595966b2df8a0d152919ffa594bc92581265e	1797745358881599	acme	SecurityTokenRefreshed	acme-1	891d767c-37a4-4905-a42d-2b802cae8e7b			allow
root	3	{"v":1,"chain":"root","seq":3,"time":"2026-12-20T05:42:38.886157Z","tenant":"default","event":"ChainStarted","target":"20261220T054238Z-435adad5bbdf","deployment":"wbvog7w54ssna7ppk5cxalxlcw"}	\\x993004601174e65df3b5d9d8dc1b1193c22229dcd21ca36f0ed8f4bea474d86a	\\x43b0f48eaf5226d4c26cfdcb130cf768c07bef49069e869900aa71b9c15f6eeb	1797745358886157	default	ChainStarted					
20261220T054238Z-435adad5bbdf	2	{"v":1,"chain":"20261220T054238Z-435adad5bbdf","seq":2,"time":"2026-12-20T05:42:38.890112Z","tenant":"rival","event":"ToolCallAuthorized","workload":"rival-1","session":"19ea5d90-e220-44c9-b05b-d085b756077d","context":"test","server":"tools","method":"tools/call","tool":"echo","request_id":"1","decision":"allow","policies":["echo"],"policy_version":"56c5c7de8a0b9abadab110f7c2029355c823158d3bd8b46526b85bfec163737b","signer":"agent","signature":"PVshMTRGr4V2cC045pqnSbE4l7zvtaxB3FgtLKsHvqx17l7dR9n3Vm2gTKIcsLQwNQYpsXlY951ZKFYtWmT0CA==","message_sha256":"05923089932ee0a708ac39827474ed48aec848ef432125fbfbd4631335b0d2d1","evidence_sha256":"05923089932ee0a708ac39827474ed48aec848ef432125fbfbd4631335b0d2d1","encrypted_sha256":"a03e328bc218fc34e991a6515b9f9776581756f35f73b3e3af6dc27873bd1203","source":"127.0.0.1"}	\\x5ca8d92632299fd7efe7026a99c3865997948214ce75e090d9a90233c561529b	\\xa6c73c1b3bce95944dba811b2664a4a58fae792af65a46a3b62461eec5399e44	1797745358890112	rival	ToolCallAuthorized	rival-1	19ea5d90-e220-44c9-b05b-d085b756077d		echo	allow
20261220T054238Z-435adad5bbdf	3	{"v":1,"chain":"20261220T054238Z-435adad5bbdf","seq":3,"time":"2026-12-20T05:42:38.893261Z","tenant":"rival","event":"ToolCallCompleted","workload":"rival-1","session":"19ea5d90-e220-44c9-b05b-d085b756077d","server":"tools","method":"tools/call","tool":"echo","request_id":"1","decision_seq":2,"outcome":"ok","duration_us":1178,"response_bytes":48,"response_sha256":"23478b8464d5345ba2cf69f6c62a7f9dac0d955f005247e584a608a18135fd99"}	\\xa6c73c1b3bce95944dba811b2664a4a58fae792af65a46a3b62461eec5399e44	\\x3efc2f6d362ec1af9db839422d055d018e3fa14fa297613055456a34aea8405b	1797745358893261	rival	ToolCallCompleted	rival-1	19ea5d90-e220-44c9-b05b-d085b756077d		echo	
20261220T054238Z-40fe4aef99e4	3	{"v":1,"chain":"20261220T054238Z-40fe4aef99e4","seq":3,"time":"2026-12-20T05:42:38.898550Z","tenant":"default","event":"SessionRevoked","workload":"rival-1","actor":"admin","action":"revoke agent","target":"rival-1","reason":"kept","source":"127.0.0.1"}	\\x80e16a6f74b459d08a015a16a299dba1b6ad293a065030226bd7216263d1528e	\\x3c89df60046330009a846aefbc1421b8a0fc13f63698d437db79f93ac78961b9	1797745358898550	default	SessionRevoked	rival-1				
maintenance	1	{"v":1,"chain":"maintenance","seq":1,"time":"2026-12-20T05:42:38.988181Z","tenant":"default","event":"EvidenceErased","actor":"operator","reason":"kept","erased":{"tenant":"rival","since_us":0,"until_us":1797745358976661}}	\\xc99d9498be33819e0e4b61852b531191be9a0fa273d1cc5f75551cfd9aa28ca9	\\xb8036c69e89c36790476fa66ea8b2cac6b091656a81160fec30fb8eae0450eed	1797745358988181	default	EvidenceErased					
root	4	{"v":1,"chain":"root","seq":4,"time":"2026-12-20T05:42:38.988180Z","tenant":"default","event":"ChainStarted","target":"maintenance","deployment":"wbvog7w54ssna7ppk5cxalxlcw"}	\\x43b0f48eaf5226d4c26cfdcb130cf768c07bef49069e869900aa71b9c15f6eeb	\\xc99d9498be33819e0e4b61852b531191be9a0fa273d1cc5f75551cfd9aa28ca9	1797745358988180	default	ChainStarted					
\.
COPY public.counters (name, value) FROM stdin;
revocations	2
\.
COPY public.credentials (id, kind, lookup, tenant, expires_us, uses, holder, held_us, body) FROM stdin;
1e13bee3-fc84-4fa5-9097-0b4c1547b755	api_key	23a696c3a45f015be97d86b8639fb6e896340e427ad949b347b49e806b028ecf	acme	2113105358591000	0		0	{"id":"1e13bee3-fc84-4fa5-9097-0b4c1547b755","kind":"api_key","tenant":"acme","workload_id":"bot","hint":"smcp_key_eb1234","created_by":"admin","created_at":"2026-12-20T05:42:38Z","expires_at":"2036-12-17T05:42:38.591Z"}
\.
COPY public.resources (kind, id, tenant, version, due_us, body) FROM stdin;
operator	olga		1	0	{"id":"olga","created_by":"admin","created_at":"2026-12-20T05:42:38.568Z","role":"owner","key_expires_at":"2027-03-20T05:42:38.567Z","key_sha256":"ae16442af99b825f14226527e7cc88296241844578c52fa6dabc8247904599ea"}
tenant	acme	acme	2	0	{"id":"acme","tenant":"acme","created_by":"admin","created_at":"2026-12-20T05:42:38.574Z","owner":"olga","description":"Zürich ✓","publish_dids":true,"max_agents":5}
cursor	a84537d5-24b3-456d-a14a-390e21dc41a1	acme	1	0	{"id":"a84537d5-24b3-456d-a14a-390e21dc41a1","tenant":"acme","created_by":"admin","created_at":"2026-12-20T05:42:38.583Z","holder":"","seen":{"20261220T054238Z-40fe4aef99e4":2,"20261220T054238Z-f20e4f0b34ce":3,"root":2}}
webhook	a84537d5-24b3-456d-a14a-390e21dc41a1	acme	1	0	{"id":"a84537d5-24b3-456d-a14a-390e21dc41a1","tenant":"acme","created_by":"admin","created_at":"2026-12-20T05:42:38.583Z","url":"https://hooks.invalid/smcp","events":["RecordsArchived"],"sealed":"AB02za+qQ/Qe8HXRrYqgqOfKR7Q5aZBQLXF0YP3XZdEFtXOIOcbXalLnsJDsfYNlOgJzkYPdMmE9+nvGI/avyuZaHjV9UdKFL4G16pXtk6VeXW3lmf44Xy6gDQ=="}
partner	5dfba67f-fe53-4cf4-86a8-666ca30f8b97	acme	1	0	{"id":"5dfba67f-fe53-4cf4-86a8-666ca30f8b97","tenant":"acme","created_by":"admin","created_at":"2026-12-20T05:42:38.588Z","name":"west","issuer":"https://west.invalid","jwks_url":"https://west.invalid/keys"}
\.
COPY public.revocations (id, tenant, version, forget_us, body) FROM stdin;
73792589-2586-42c5-be01-44a97ac69f71		1	1797748958000000	{"id":"73792589-2586-42c5-be01-44a97ac69f71","kind":"renewed","subjects":[{"by":"session","value":"896fadd7-0da3-4c49-867c-6c53aa27bbb2"}],"forget":"2026-12-20T06:42:38Z","version":1}
f1e6c521-a115-44f6-bad5-28417a1f7ee2		2	0	{"id":"f1e6c521-a115-44f6-bad5-28417a1f7ee2","kind":"ordered","order":{"id":"f1e6c521-a115-44f6-bad5-28417a1f7ee2","level":"agent","target":"rival-1","reason":"kept","created_by":"admin","created_at":"2026-12-20T05:42:38Z"},"subjects":[{"by":"workload","value":"rival-1"},{"by":"identity","tenant":"rival","value":"loopback:rival-1"}],"version":2}
\.
COPY public.sessions (id, token_id, lineage, tenant, workload, renewed, expires_us, body) FROM stdin;
e1c1cc36-0c85-422a-bde0-834fe2c8d04d	3fd08ebe-66ab-4982-b838-f529c4bfceab	e1c1cc36-0c85-422a-bde0-834fe2c8d04d	acme	acme-1/worker	f	1797748958000000	{"id":"e1c1cc36-0c85-422a-bde0-834fe2c8d04d","token_id":"3fd08ebe-66ab-4982-b838-f529c4bfceab","lineage":"e1c1cc36-0c85-422a-bde0-834fe2c8d04d","tenant":"acme","workload":"acme-1/worker","attestor":"loopback","identity":"loopback:acme-1","facts":{"id":"acme-1"},"context":"test","public_key":"PSkrylymfq9RaClUdfUv8ZEEGnCQF5y0P/CTEQvBsFI=","issued_at":"2026-12-20T05:42:38Z","expires_at":"2026-12-20T06:42:38Z","life_seconds":3600,"renew_until":"2026-12-21T05:42:38Z","kid":"DeGBNCSZQOWZMlDUkNsuhJlkD2VU7wLH3ICZJxIbZ-4","epoch":0,"parent":{"id":"896fadd7-0da3-4c49-867c-6c53aa27bbb2","token_id":"ed84551f-214d-458c-8ba3-250f3a7d613c","lineage":"896fadd7-0da3-4c49-867c-6c53aa27bbb2","tenant":"acme","workload":"acme-1","attestor":"loopback","identity":"loopback:acme-1","facts":{"id":"acme-1"},"context":"test","public_key":"zkM3s5cFhOy9mzgD4EA0J102fGTGJKH5W5iXhl5aAtQ=","issued_at":"2026-12-20T05:42:38Z","expires_at":"2026-12-20T06:42:38Z","life_seconds":3600,"renew_until":"2026-12-21T05:42:38Z","kid":"DeGBNCSZQOWZMlDUkNsuhJlkD2VU7wLH3ICZJxIbZ-4","epoch":0}}
896fadd7-0da3-4c49-867c-6c53aa27bbb2	ed84551f-214d-458c-8ba3-250f3a7d613c	896fadd7-0da3-4c49-867c-6c53aa27bbb2	acme	acme-1	t	1797748958000000	{"id":"896fadd7-0da3-4c49-867c-6c53aa27bbb2","token_id":"ed84551f-214d-458c-8ba3-250f3a7d613c","lineage":"896fadd7-0da3-4c49-867c-6c53aa27bbb2","tenant":"acme","workload":"acme-1","attestor":"loopback","identity":"loopback:acme-1","facts":{"id":"acme-1"},"context":"test","public_key":"zkM3s5cFhOy9mzgD4EA0J102fGTGJKH5W5iXhl5aAtQ=","issued_at":"2026-12-20T05:42:38Z","expires_at":"2026-12-20T06:42:38Z","life_seconds":3600,"renew_until":"2026-12-21T05:42:38Z","kid":"DeGBNCSZQOWZMlDUkNsuhJlkD2VU7wLH3ICZJxIbZ-4","epoch":0}
891d767c-37a4-4905-a42d-2b802cae8e7b	d78b9f9c-1cbb-447b-9fdc-20f5b633e0c1	896fadd7-0da3-4c49-867c-6c53aa27bbb2	acme	acme-1	f	1797748958000000	{"id":"891d767c-37a4-4905-a42d-2b802cae8e7b","token_id":"d78b9f9c-1cbb-447b-9fdc-20f5b633e0c1","lineage":"896fadd7-0da3-4c49-867c-6c53aa27bbb2","tenant":"acme","workload":"acme-1","attestor":"loopback","identity":"loopback:acme-1","facts":{"id":"acme-1"},"context":"test","public_key":"zkM3s5cFhOy9mzgD4EA0J102fGTGJKH5W5iXhl5aAtQ=","issued_at":"2026-12-20T05:42:38Z","expires_at":"2026-12-20T06:42:38Z","life_seconds":3600,"renew_until":"2026-12-21T05:42:38Z","kid":"DeGBNCSZQOWZMlDUkNsuhJlkD2VU7wLH3ICZJxIbZ-4","epoch":0}
19ea5d90-e220-44c9-b05b-d085b756077d	912a0899-d0bc-441e-adc1-5a893ee8059d	19ea5d90-e220-44c9-b05b-d085b756077d	rival	rival-1	f	1797748958000000	{"id":"19ea5d90-e220-44c9-b05b-d085b756077d","token_id":"912a0899-d0bc-441e-adc1-5a893ee8059d","lineage":"19ea5d90-e220-44c9-b05b-d085b756077d","tenant":"rival","workload":"rival-1","attestor":"loopback","identity":"loopback:rival-1","facts":{"id":"rival-1"},"context":"test","public_key":"6cx+lR/o84LIn5BtJdBTjzmgtPT1jqemJhpDoE7suUs=","issued_at":"2026-12-20T05:42:38Z","expires_at":"2026-12-20T06:42:38Z","life_seconds":3600,"renew_until":"2026-12-21T05:42:38Z","kid":"DeGBNCSZQOWZMlDUkNsuhJlkD2VU7wLH3ICZJxIbZ-4","epoch":1}
\.
COPY public.smcp_schema_versions (id, version_id, is_applied, tstamp) FROM stdin;
1	0	t	2026-12-20 05:42:38.42874
2	1	t	2026-12-20 05:42:38.43686
\.
SELECT pg_catalog.setval('public.smcp_schema_versions_id_seq', 2, true);
ALTER TABLE ONLY public.audit_checkpoints
    ADD CONSTRAINT audit_checkpoints_pkey PRIMARY KEY (chain, seq);
ALTER TABLE ONLY public.audit_evidence
    ADD CONSTRAINT audit_evidence_pkey PRIMARY KEY (chain, seq);
ALTER TABLE ONLY public.audit_records
    ADD CONSTRAINT audit_records_pkey PRIMARY KEY (chain, seq);
ALTER TABLE ONLY public.counters
    ADD CONSTRAINT counters_pkey PRIMARY KEY (name);
ALTER TABLE ONLY public.credentials
    ADD CONSTRAINT credentials_kind_lookup_key UNIQUE (kind, lookup);
ALTER TABLE ONLY public.credentials
    ADD CONSTRAINT credentials_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.resources
    ADD CONSTRAINT resources_pkey PRIMARY KEY (kind, id);
ALTER TABLE ONLY public.revocations
    ADD CONSTRAINT revocations_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.sessions
    ADD CONSTRAINT sessions_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.smcp_schema_versions
    ADD CONSTRAINT smcp_schema_versions_pkey PRIMARY KEY (id);
CREATE INDEX audit_records_denied ON public.audit_records USING btree (time_us) WHERE (decision = 'deny'::text);
CREATE INDEX audit_records_event ON public.audit_records USING btree (event, time_us) WHERE (event <> ALL (ARRAY['ToolCallAuthorized'::text, 'ToolCallCompleted'::text]));
CREATE INDEX audit_records_session ON public.audit_records USING btree (session, time_us);
CREATE INDEX audit_records_task ON public.audit_records USING btree (task, time_us) WHERE (task <> ''::text);
CREATE INDEX audit_records_tenant ON public.audit_records USING btree (tenant, time_us);
CREATE INDEX audit_records_time ON public.audit_records USING btree (time_us);
CREATE INDEX audit_records_tool ON public.audit_records USING btree (tool, time_us);
CREATE INDEX audit_records_workload ON public.audit_records USING btree (workload, time_us);
CREATE INDEX resources_due ON public.resources USING btree (kind, due_us);
CREATE INDEX revocations_version ON public.revocations USING btree (version);
CREATE INDEX sessions_expiry ON public.sessions USING btree (expires_us);
CREATE INDEX sessions_lineage ON public.sessions USING btree (lineage);
CREATE TRIGGER append_only BEFORE DELETE OR UPDATE OR TRUNCATE ON public.audit_checkpoints FOR EACH STATEMENT EXECUTE FUNCTION public.smcp_refuse_change();
CREATE TRIGGER append_only BEFORE DELETE OR UPDATE OR TRUNCATE ON public.audit_evidence FOR EACH STATEMENT EXECUTE FUNCTION public.smcp_refuse_change();
CREATE TRIGGER append_only BEFORE DELETE OR UPDATE OR TRUNCATE ON public.audit_records FOR EACH STATEMENT EXECUTE FUNCTION public.smcp_refuse_change();
ALTER TABLE public.audit_evidence ENABLE ROW LEVEL SECURITY;
ALTER TABLE public.audit_records ENABLE ROW LEVEL SECURITY;
CREATE POLICY by_tenant ON public.audit_evidence USING ((( SELECT (current_setting('smcp.tenant'::text, true) = '/all'::text)) OR (tenant = ( SELECT NULLIF(current_setting('smcp.tenant'::text, true), ''::text) AS "nullif"))));
CREATE POLICY by_tenant ON public.audit_records USING ((( SELECT (current_setting('smcp.tenant'::text, true) = '/all'::text)) OR (tenant = ( SELECT NULLIF(current_setting('smcp.tenant'::text, true), ''::text) AS "nullif"))));
CREATE POLICY by_tenant ON public.credentials USING ((( SELECT (current_setting('smcp.tenant'::text, true) = '/all'::text)) OR (tenant = ( SELECT NULLIF(current_setting('smcp.tenant'::text, true), ''::text) AS "nullif"))));
CREATE POLICY by_tenant ON public.resources USING ((( SELECT (current_setting('smcp.tenant'::text, true) = '/all'::text)) OR (tenant = ( SELECT NULLIF(current_setting('smcp.tenant'::text, true), ''::text) AS "nullif"))));
CREATE POLICY by_tenant ON public.revocations USING ((( SELECT (current_setting('smcp.tenant'::text, true) = '/all'::text)) OR (tenant = ( SELECT NULLIF(current_setting('smcp.tenant'::text, true), ''::text) AS "nullif"))));
CREATE POLICY by_tenant ON public.sessions USING ((( SELECT (current_setting('smcp.tenant'::text, true) = '/all'::text)) OR (tenant = ( SELECT NULLIF(current_setting('smcp.tenant'::text, true), ''::text) AS "nullif"))));
ALTER TABLE public.credentials ENABLE ROW LEVEL SECURITY;
CREATE POLICY maintenance_by_owner ON public.audit_records AS RESTRICTIVE FOR INSERT WITH CHECK (((chain <> 'maintenance'::text) OR has_table_privilege('audit_records'::text, 'DELETE'::text)));
ALTER TABLE public.resources ENABLE ROW LEVEL SECURITY;
ALTER TABLE public.revocations ENABLE ROW LEVEL SECURITY;
ALTER TABLE public.sessions ENABLE ROW LEVEL SECURITY;
