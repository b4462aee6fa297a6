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
20261220T053343Z-695b78bcdb9b	1	smcp checkpoint 1\nvtjdsgd4u3ttnpochskfkbwnva\n20261220T053343Z-695b78bcdb9b:1:396696eb1bad11414993a91fa91f321103a09b431d1ebd71550c6467c830163c\nP3+vm44TEaft1xuGU1KfhCbMbtYLprenzZUGL2XVFMs=\n\n— smcp oblvxCnnaG1tWeEDFYjQQRJsQm2ggxEmSs/Kgmtzxtyacxm+AJdAKkgUyOaMqNFgpFYJkINMZPx/bM3lgBEKEmW9OQM=\n
root	1	smcp checkpoint 1\nvtjdsgd4u3ttnpochskfkbwnva\nroot:1:876e19e41e4eaab4190d3331738012d8ce61300da944ddea4b67e0f6c56dccd5\nP3+vm44TEaft1xuGU1KfhCbMbtYLprenzZUGL2XVFMs=\n\n— smcp oblvxB9vvq/skHPDLRVBu/Kw4kSTf4HMZS4wfSauAb7GtXe992PRVkiCdZsj/R23DI7xHcLZMaP4j7OrC2mNIzSQpw8=\n
20261220T053343Z-695b78bcdb9b	2	smcp checkpoint 1\nvtjdsgd4u3ttnpochskfkbwnva\n20261220T053343Z-695b78bcdb9b:2:b6d87d9935f13d6ca0cf47f508d3ed86ba9d9581a7d066bb747b7edac8279e5e\nP3+vm44TEaft1xuGU1KfhCbMbtYLprenzZUGL2XVFMs=\n\n— smcp oblvxEbGIM2KPAMtrZLTCQdPPK6OcPf5tOBzoOBZCEJGuQNehTbSQMUVsG0eihSo6QS7afVdpmGNT/w1z5sLia6HeA8=\n
20261220T053343Z-dc6065ab1132	1	smcp checkpoint 1\nvtjdsgd4u3ttnpochskfkbwnva\n20261220T053343Z-dc6065ab1132:1:4a9379d87b91b79614ad9e3ec4b9f292af5af61fd3f004d0707fb1f1ad4cbcf8\nP3+vm44TEaft1xuGU1KfhCbMbtYLprenzZUGL2XVFMs=\n\n— smcp oblvxGOedt2Tp9mElYUI6a9SNSbOpV0w/xVNrPKN08//BOcBuhFIa4PRKQ6YOgMFtHlfxW1C1YovssFqmOrDpIHbsgM=\n
root	2	smcp checkpoint 1\nvtjdsgd4u3ttnpochskfkbwnva\nroot:2:66829365393a0027abe7db98e009f5ef2893be4b7efee666878c59a103ff0d39\nP3+vm44TEaft1xuGU1KfhCbMbtYLprenzZUGL2XVFMs=\n\n— smcp oblvxNNRbHPHiV4kDhaBaff0cCnfaQXMvsUAxfXEWjNdieGlIoVpbvU4T+rdVRaEuaccJwHWbTCJH5ljEunHR8XnJwI=\n
20261220T053343Z-7e74b07abd1a	1	smcp checkpoint 1\nvtjdsgd4u3ttnpochskfkbwnva\n20261220T053343Z-7e74b07abd1a:1:34cb24f6229da8919c9a631e2d684f224e896f034dc8c827deb99e45e32767bd\nP3+vm44TEaft1xuGU1KfhCbMbtYLprenzZUGL2XVFMs=\n\n— smcp oblvxM0qxcjJFE+7QMIQFPgSuYVCakDfEqlhRLWtv9E2pXLRXFaVSkHFrfhj8FLR7biOGxYQUCfjLv0XpWirwiXxoAU=\n
20261220T053343Z-dc6065ab1132	17	smcp checkpoint 1\nvtjdsgd4u3ttnpochskfkbwnva\n20261220T053343Z-dc6065ab1132:17:80b9153b62755e80c22b8abc953e3d6347db22a5a5f36e09c25373d95279a52c\nP3+vm44TEaft1xuGU1KfhCbMbtYLprenzZUGL2XVFMs=\n\n— smcp oblvxOBnJMxGA6APyJdltUWHWRj0Fri80rKldhX1u+NHnR7GPHD5IYJSDjDtgkZkd/FDcGRtosdYYff1QPHjNBWw2gA=\n
root	3	smcp checkpoint 1\nvtjdsgd4u3ttnpochskfkbwnva\nroot:3:0a7cb37e037560fb95dc49a4fd90cd9e76c704d5fc4981f45e1bc3b017f25ff4\nP3+vm44TEaft1xuGU1KfhCbMbtYLprenzZUGL2XVFMs=\n\n— smcp oblvxPgLogn9r+yqXb2KNLPHlQM5malScdVtrAaBxd8MHBxtkaIO//bOerxqk91Dj+sAAv7nzQdAWbGCT9Hk2fFm+Ag=\n
maintenance	1	smcp checkpoint 1\nvtjdsgd4u3ttnpochskfkbwnva\nmaintenance:1:8f19ae24ef8fb7a485983277c1eb6a7ae6161c9ebcd6c6fdd163acf5660fdff4\nP3+vm44TEaft1xuGU1KfhCbMbtYLprenzZUGL2XVFMs=\n\n— smcp oblvxCexK7hlmUF+p+FEfq8symlazT98FK+7S7PAC5vQt52Tvh5kALeRrP+vENoMdXdxHaXXrjo9YZrtWl4i385bSQo=\n
root	4	smcp checkpoint 1\nvtjdsgd4u3ttnpochskfkbwnva\nroot:4:2b6754affff5ed7ff7526a67b2e187333d3841cea9f88455d6fca469baae6828\nP3+vm44TEaft1xuGU1KfhCbMbtYLprenzZUGL2XVFMs=\n\n— smcp oblvxL88n6pwPpuC4B5tWGwhxTVV9yCyryici7v02HJXi9IRS+vu4+5uEZ8rzRrivIRI6pk1DBHgvCbkSFS81/iRBwc=\n
20261220T053343Z-695b78bcdb9b	3	smcp checkpoint 1\nvtjdsgd4u3ttnpochskfkbwnva\n20261220T053343Z-695b78bcdb9b:3:a31db360f878bad50e4372905d7983fcc0d8710f11e9bc45b5267376151f81f0\nP3+vm44TEaft1xuGU1KfhCbMbtYLprenzZUGL2XVFMs=\n\n— smcp oblvxETqjVPFSqqv+zguCduniO72TkuVjbp2gXmPXX3vVVz8mPxZAsWcbSKcxoMXVH8oMNFC2H8Sl8B4uwKwKY4DWwc=\n
20261220T053343Z-7e74b07abd1a	3	smcp checkpoint 1\nvtjdsgd4u3ttnpochskfkbwnva\n20261220T053343Z-7e74b07abd1a:3:23c8ff059e4d8bd9e6321e9257a17bfcd55224817c0ebb220b910e73f07a6c02\nP3+vm44TEaft1xuGU1KfhCbMbtYLprenzZUGL2XVFMs=\n\n— smcp oblvxDb5YPb1IOdjtUmccQQNou27E46FRU5Pe1ctW+zebQ82byQhg3a2MnSvdwzMCx3ws1mK1SFoqJooVVGwYaefYwA=\n
\.
COPY public.audit_evidence (chain, seq, tenant, body) FROM stdin;
20261220T053343Z-dc6065ab1132	7	acme	\\x009023a62b0d663aee01e80db3878927ddfd046668c85e534b9a4b3bc28db848cd2c5ce1190ea532689b4116e041c190f08d008f50d474cf294fcba95576bf5ba9dce5fdb190b50fcad9140c18fe3dc933c8ee3ba68384dfa8fbf40d4e1c9400a639086f78b4ade8d30db6297db7f3c1f1f93ccc222a5030aead1ee8a0829d4ec21f0e7c8e537d12c264ae6ba93511f3708fa2e20e461deea6a714b61d696ae275696343267fc12bcb4ed649138755d087be94f496fd6a586d8fbe77fb0633ce4a3b7ecefaf9927b5c622822f449b7be16d41a79eb16468c6b3ffff25ff72ae3e4cc45614341eb8d86c683d3372503ea83e5d26b605f623e57794198fc911ef38b250a88f6b9a0550fdb651217358bf7ca9f4a32ceb6348e5dd8a5ccac551667dd8bbee15fb256bf5a7d431c5ea8f7b9b1182ca858d5da8b5165cf537338bafa6f259ff37a0b4d677ca01757a6a67e1a4e979d832ad194154a23d655e7636dca612f21d7ecd093016eb921b3f14071cbedebdb1a02bc8f686ead126b4829784ab75102893dd7331cd2b98436c28f5698a76951e25fb46f1effe3f6b0e61a00db91796e812725753fe79900ce4f9cf1641e1e35983b2ce996fee0e5c663c4a58ed8a4b66ec5eefc62927dcd33249a8238455ba5efa7be00b2040ede0c76f6095068521a8e8e1713e4fbca5e23cda1dcc6a66ce825175fa94bb94b288853115b9c1a3ecd3f0c3b1fa981aa5c9388de272a167e42f61bb4d1fa34678f42932876d80a9f8f8b7b3605d9e2979d4f486c1c669eb6169616c95a528c70632aaa3216ed5f40927b2f5c18719f70ed371fc554ebdd59b48fbe143b6a81beaa2871ce1cce5aa920187bc886869f7d4bbb87b8edefb2578229aed6601d6cdc4e39640d94022615d5a87cc29369690b2fc215554b95ee0d5fa72b91baf7c82744228ddbe79507df4e8f530cc3daa89bc653b78a42fc7568697f5cccc853e703fda0d4b7ee65359239e41f62f3d2b1c236bee4776faea1f6fa5c4c64deaa9f2601193a2cb5db764792036b3409ba9dbd43ea34c7f02de25d330189c0781bc2e341813db0bd5bb1ffa07e8d10dc15d952d71c3545259322fefa0c3c1eaff3f370f0929c04ca6d796139e7a275d0311deff5a356ccbae91789a64316f571aecd4ec5f61b140967b24b5d0ef4ddd117de26d059ef4e22b186d627825b1feead9b97f3ddd0b5f2828dd9fdff94d5fa5ff1aedf192f35f4344dc25bfaad0d59baba9472057c10696d1481b77803f168bdaa0916a323603bd52edf026c1e081a1bfb9df4d66723953b1bf2
20261220T053343Z-dc6065ab1132	9	acme	\\x0021a81c00c81c7dd5d801e989f775e36da5c6beedfa3865c803e7c5d10a7e13ac25e302aa912f70994d65b0dc2b359cdc82c165528d249ee0478dd97451540570f10ab89ef430028fdf7c0e46713a2ed7700d8f58e5917cc0db1f1d06a08f4f00412051c0af3a39bcf5292c66fdea73eaa063350bec015ba6a1b77eca3bb89bf3a120aae8274ec4927d2ac2b9a30fc6b38bfbdcd3f42ba78d4692486c3dfad339fba41769b51ab7110868382a061bdd98474bf175e2de316d3046ea926742e7fb58f3613db87b5288218b6a1270aa7a32ba9e0d5da22641d43172638aa959e779b7e05b4eaff8cc3b861adaa6ad0af1d38487121e4b4746a3c8263613d77a9bbab51e4e956b5adc7d1c0bf1b1ad6d4d4f23e749218dbb97388707907f289f3786f50c3f76b8aa127a862bd3140fae27d5a3c2f1afd2d6ac6fe73187d76967a3c4b71bb5ea8f4da366756b3592e28b466b1f99766d89a4a4dcbc1ee68d804e44b8252c94167fae01ad5e714c99026d5967e6fa8a83842b818ace527a46fe73297fe27a0667640d57d73ac40d5902fd7a371383b1acf2174189acd0e792f4369c3b59293926fd0bdb1f34bb5a3967c6ef73c3f8e9c65ba89a00c984da40f1db8583cc9753eeca64c0c8ad5e49e670c3c96abf9383dedc8e9b9b365b845f924593ef353e9d92e886eaa7bb67af8e1154e4d1218a6cc8961b3a8de91600e834f1181e4eb9ee3cd35f93cb6a5207e704edd5d40d32fad602d86f8a7d3bd5de57f37e745c35867bc2324fa1aba4d648c70f72595b6b6df097e1a79edb1b9af3225011b9c3168d569531c68f7bb1a3792e1b5b3e0264f635e993ab6c5713c70ffbf388d9c390bbf580a56ddedfec6e3df374a7f8b6d6d2b3bbdf8d1ea8afa8bd3f6922c1b681f156595a112337c8bb22932bec74f87a467caa5ed5b46a0d4913d7682d2fb6dbd3dce7b6d2348e55cd062fd399c83a10d22cd559637fee79f47736f106156678edf6d667c75bef73e9e33c51b2e41ec0fc9dc597711ca5c4db7ee9da9b91e464f12a3dc54f4cbd0caa03eff9644730dc7000c9ae19655e580d8d5585dbaf2108ca66539b2b4a9432086be2d9a543593f8581e39dc605ce280e91f0022bc5a978d5036025b00166ddd0fbb29633dd0d50e0371a8425bd1fcaebd7e06de6a787b9c7919d6c4bbbaacf92a5898f1be13a1eba22cde437ce2ddd7342bb2335c34a561af48ddc4b8ee3c39d8d9d368594bdfef5887fa850999b58cb477521d77f51dd532e616d0a96527578541064e52e
20261220T053343Z-dc6065ab1132	10	acme	\\x0052bbcf852703230916d0ae0926a44088f4ac069a3873a826543767759aa0ad8f07e5320c2b4d0e166ce104479ee26a767977a6fa8518df42c8fbd19a2a7102ea5275928bf71368e1d481ae3eb1b5efcf4fa137b80e1fc2fbc5dc6a160548e1230379910b727189f44c2bd6630cbe513771cd293f85c8bd9e2782ded623644615a54cde5f3b1eb1100ebe2627551d6c1b9b0df73dcf8602f54f78203a9ff22c0e4eafbff95d07b14736b0bc39c08a13e936a8db3b81bd756a692a0b21774670f5ad8423177995109fbab257e8001bca9e441c3737195021dc7cdf6cbfe1f23a9fad6468deb2eb2412a4cab6f213481005e4f7edd61b7b3b5f8c30a818785a51fba4e2399e25e6b6a8481f88b40c61299be669754ef803b4102b0066716585d847509c221238f3663299af6990f0c42354415c072f26f8f40893664e0883cde3796b7f1c0b1bf3f90a178072f377d0f9ff1abb8cd091c54f16a154524985ec438450be59364c562e9295d89b182386c37198b61ac7944dc9d3f607046deba459145eb416ea13eb8ad3ed20e16a8622eb4129d9a2007910b5045a2da4e989d9d51f82d54289273ffdc720b991b469a92cd15de6ad4e85d8cfb2a1d38cfc2c0d48b019ba09005c094bbf8b7028084babbc450ba38f8305ceae706cc3a8a8fb7529b6e644309100800c32ef634e0f797ce16e6ede11a8ad268db0b024de56d31f3a54326127f38f2d0236363403222ef4c5241aacb8fca626be2f012e4e2effa72ef63a567dede6d58bc18763e57664405a2a8e02061befe60655462c1c4685bf1d15332431ed220cc3621d71b50c7de20e509256dec061482e1ac371c5a3172704cf33d52359812a531c03672e12126f3e3eb570ff2de221d98edf752b09ebff9d20db81e1e8048d0d809764527df878ebfbc0fe6d8534ea96f4edadc93518cc32384b6efb28fbf3517922afb8ede7cf0d686fcd655b17596a1d20675367484b33c972f5619381b64b873b2298967e5543386e7ffae019396e830366ae3e07095c2356a802aacd5e7750289ca0cf99d80121b074094bcffaec4ab36cee4f8776d529ce96c2303bb05d5da41c9f7513eaf1573d5e440e2f89b68ad2b27b5fbacf9c86eb3e865f0a4f5d2de742d50e598262407924530cc98ff2a434de8bc6a7a8e96f880a3088af5989b7272a93aa244c0ff75a8da0f67aa388c11da08ea329a58af8e139319d88ed61489dcdba851b5fda76fabfb2b8f812d7cdcb19fa9f3d4f0bfdc7c0a0d5e4e36f2309a6066b0211677fde5fd9eea8ab2f8f074e78f359abc27c5f73e367b424ba1171640a5900d345b957f8728f257c7d11aff81a416acb16a1c8fc8dd5a0f8ec8ec8cccdbcf7641824e2a6c6ae757f9d6b478108f144c1ec7f
20261220T053343Z-dc6065ab1132	12	acme	\\x000a1b986301612534dc0745b892a952cf46f04586496d33b70eb4a87dcbb48188d7f261ff1f684d6dbe96670e70e2cc638d64120001f071ad09e64aae473e18cb204ca9aaab0474fce4d504033d78b48391a1d3951e1f1c1c387fed27a70193bd8ab89182fcaef85cbcaf693fde1819e1a21a54e62024f365585025c2f5d493d61e6b0cdd0cc2a3d9788a6a6df1b9b9106ef92478c9a697a3f5b0a78bc03bcf02e3d2d2c0466fc4c590c6922ab00a068c363f3cd7ab72f6631a8c11d0158e54a970e928f66b0d7c0f362d666aea07ce87f03a881321dcb0305390657db877f8a7c16be507b2a7d07e28abb880a4211c9b3928133afe55f3bacf4c473f8639510c1961728c7bece30cb3659fa68f5009b8ccd6efeec7b7f5e6c9cedccf0419fcdd66434ae66e0a65276c52bc622370e5b31d9dfcdf96f16d447ebc6dbd909171fa720d1f9cd2732dfb907903dfa700b1cfe313b42dd99cded7699d6c65df941bfbfacb7b87aff277de766ceed3826a638abf68d9896f5249be1a4a38221f57b8edffb7193230f86db371d491ed4ed5e2b415aa4ca94a2bc0682d7241153b9a3b72249175470f5c94864e80ef8fe5f14911a5beb03394f3a4c0f9d6eeff131f33bba8323c44214364523c2eb4e860ee329568ce1ad13be40ca1e536bb568fd833bfdd645822e55d345583f8857572ca8b0195116e4efe3d408a1c2b4bc30bce3242ee8ff0b193ee7c80f6b13e08c106ebee573c69c5bd3b82798864ba4bba6d93ac29a3724ec7cb66391feb5a34e302730957f02782fea665c23119e537bf71b464a1933e95632b461bf65f84e3938d14d40f297de4d22e714221b01d5bf5c4ce065d0f6334f7020f16d34519a60b52b00aa3680bf3af22fb05aed13f726b680540cfd945068e4cddd9c862044459e07d0a01a5f03ac1628c3cde8bc9f8c786140bf20446c6f4ec69c2e28743d15c21a1cc09320376f53cbb63c0e94e4835c62cea6413e29f47b8767f95f92f69380a3b4f4ebfc6c8a762ed0e46694f71dd970631a2c84dfc3c318caa56100d96f666ce9a2d73eacb800b610938ee9504f9f3c560d3aed929fe31d4a356df2c1c7a29d69b35c08820b975a29660f8cac2a8c2db62634abc8db7e9a81f7cd61e2cfc48896017eda3399f12ce35f4115d91e273eb013d009e5be2a7c426a602a6018d0c4b26914a4e458a212868f813e9b7a8a955e85e2ff0c023d1e99761ff35ede7ee279b9665283a59f0b9f83c6c9d498cdc9e4726f5b037d112bb0aea7460a29d16d693c82a5c1e36bffe297ca4a0a5a7e0eac65cc40d7bc1b83a50e702dff51bf014d43edefdc21d4cc759549ad63145f7c4f5b28fbb04604ba2d14a2ad0e3be7dac7fa35c569401820da4689ce539cfc323a7ec996be2981da6df496f819d180bb17df961139f93a309ec38e6ea7e5f419e04947889103864116008dad2d0c5071cfd0a07e5328affc6d01b198a581827777abe73806916978ec7802010a4723574567c9497bded74820711557938fd8ed5fd51f5aa3282b379e97e7cd7a499f32081496894a6e9cdd885dce8c2a3f59ecd3ec85dd48b92b08cd62ea695ef80c1cb6a71b525ad21ff9ca6a4
20261220T053343Z-dc6065ab1132	14	acme	\\x00480e9f7a85ff76eb539a6f6775d8bc3a84c578e5db18e11c810f0013847b08e8f43c0392724e957988b3cdbb1032d9a9b271962a15043c8c8fc98c1dac4ad45cf77c87640e5c2f08c4a892c870d411c0075b33c4bfe198d50b63a2c86c2c9e4ef692c1566edef8cdc1a916981cfd07dd56b44dfb75b0872b32d22ed68987358c283eef54a05b27947f90e3adaa4f44f5b2446c6af6df43f8498ca2219c041cbe42320e3d54b96e47ef1418d09bfd21e6078e9f99e91d2bc06054f6fc41338ae1c552aaa208095571f17c522d66f8e208c2ef1b7edeec751dd36efe35b3eceeb03585986ad081d46995f5c916c123195a90e2b1f5eb8cfab255fcd4c827d527c07ea85c5e84a0df510ed9763b7c93b6bf4428cf4c4bd9b7390fb767e2173f03636e0d5c049d2c2336cf6a367b407a2cba037dc937924c175347ca3092690c8188539f22ebd383b4d2d6e3872054f0df8e535635541806b9f7e6cc9319731d1af2660950f2010cb3fc727bc632b70159de74efe490550233984e30bfd373e5af2732787906cc30a860e8cb531eb20fcf2d72593efd7d64edcfefb470ae7121d30d12bd57a4b6f905b91992296caafbb59a1009ed1039a26ee02bcfba7e4c35a02a335d82643762035abc3401d34a3ad8e520435675ac92deab209809335455b44fe40041597730bd4039daaa1152071784400fce57eac081b6a4293ee080374f19ba28b7bffbb1ca772de5f4d0165dd5870527906e79a43aa938c5c84e2bac8b22fa37f54ead4170cfc3887cc5982c0bab984781f44e3632a3a7bf5c1f29b8b7d0dbf19f7952ed83b72afb3f3208ede9f13eb794d43ff864f1746091994fa4964656ad93cceb7c56904abf1ef01f89b1d2b0533460c7f5631ee4a3462026bd7e161b5a62fda26467d8d259d02876b0df00ed492844344df71fd0d3a9692a71fdc8ced99c0dfc58a228cd5ee4ad816f6f71631553dec2c92fc8902e37fa2671acf54612a7549977b22a27fd7ab2a74939a774bca641af14aa2d2d1ead35832202fbc56083262f38323791099e46e0d7c7ec2e61120179aa70f620f0c3ca2057336dd6469bf09dd7179a05e83d537f367d658762fdacbe1c1d91df67781c0170c054cabc0b82b251fbae5716968c8ec8f3b7b061a341dbe6d368bef3afb50656720180ee1b81abadd8a5a3f2f4328478011b86c23067d05c50903803ce7c4b6323bc0861699e067174ba1c98f6636c32e4574c46ddc8145e8ea1f6669277e1523441f55e5edefcb83d5f1aff37bbde2e2751afe12b292b4c64eff208f0dff9de9d59907da73c72d482d6c1bed24bf73ebf78038230a77efd1fc502fbd46245c855a2f1fd9cb8fe989b1f20ccbbd6241c8c65fcd0cd7f16fe27bb2ebab5d199fc3f75c0abbccfa53b3c0796a7c346c457e535ad6ab96672cd5db9695c73aabbc49b5189606be38e170c2c42768c2a636f09fbe0c1d6ffe25ec7c8629c1fd57bcc0ed45a9464761a5da929216731611a8b832a736466195430f29b1feb4d27e07305bdd89352e26685126ac7f22b69cacf6e0127fa9e511541bc7d9460577f7b015f6281f2819f6f78536cf69282406ee4b04c76d7fbc8b075a8f23c
20261220T053343Z-dc6065ab1132	16	acme	\\x00e3b86ddd67536e63412df1a64c62f4da69fb621ed678be73fc63eccf755819782fd5126f5d1c317c3883c30dc0fb529d456b7c27e771744d629a4c8f1c36f9769c0b189142f5fb24af45738e82e98e2e22b12758144106c2416e7cbe5d84acc325b39cecaf7737026d120f5abba3602639b4c35ef20496f00dc162ee6a2d1fbbe6b7ba352ae5f4b0c78a4f4c0dd8d7758cddfdb0ba6184a97bde12a77a51c8a325533f8fcb5c80c273755eaa9164123eeece3001d607255c31c4397a1023ee93fa8f4a75c003bc8336981778297f0a0ab1b2ec8273dba818376c583a60af7a2daf720774fd4c3dc9480d813f0d31d5724010949d28d4d8524ff80f56e481861483aa53c60b71c959f5a29c9d319335273006cd8fab5757625dd7ad6a2ab038cf014c7fad7a9cc39cce8dc367a9ae83bb51fe70ab608f3cc199f9f85b1a102bf3e1f21b27e97fa1c602070d61f7ce0fe31aa8370801cf5a38fe6eaddef42788e5ce11ece750ca56303294aeb4f29d7413e69d5af39149315ac1080b9cd6679ebaec0972250484c14f85bca31fb3ac7c6508f97444ab0c442de2846a6c06305e62471cb438daa6c07f11b162d84e49b35f5000fde71e4f8d31237615a1a0dfd2c6c71497d4907070e84cef7febdf537d7c73ea6a94aca094fc33260864afc0c35c419040a3136c571eaa574af6fe362c43a2a1ffce7ce2e0545c14c5e52d45cd2c9d8f08665d57ec5d1e4f9710a0068a8c50fcef8ce6c4ffbf1af4d3ad75cef3e8091067a6c769fa11c759717464e9067fc326cf60aece00ce0a99e8495ad4f4791c9185e868f543b418316d0609150253fac893b1cac9bcaabeeb89eb5a26f02491d830ad4a54e29b0bdb5032138a925b715972397622a756eb5d05162be0311e1077f4b9a2cfca82cd423f817b2e002234bf757ae3bc5c1a915b48c32fe078cf97cdb6cf8fecba29f2af1e2af59a916cd8ed18460b6c05c2d886d0450138e2cd13f9e67bc42cc99fb4ee1e4becbaa15491b18a66f31f7d8bb25af63f3b6d922168fc151397ccdbcaa0022aa9dfd51719b7be6a57f4b9d666fce55167d1ab6fc687b65a24c90c5ed962f2ff6d8326753d12739fd1fcbbbe6643bb3b4ec690aaa58e5af2ab98611042de9fa3d87e417f2bbf27a6bf2c6e93a213ffcc127e2f6b3b1fd8da1be56eeba3f5286ae87932f392267e29fb27e00e461dbc6482d9da811aaf081a4a25c5fc0f7af854da91155474a8aa
\.
COPY public.audit_records (chain, seq, body, prev, hash, time_us, tenant, event, workload, session, task, tool, decision) FROM stdin;
root	1	{"v":1,"chain":"root","seq":1,"time":"2026-12-20T05:33:43.286047Z","tenant":"default","event":"ChainStarted","target":"20261220T053343Z-695b78bcdb9b","deployment":"vtjdsgd4u3ttnpochskfkbwnva"}	\\x9e973259b4b0491ed5bd40caeb13f51643f5797b28e198f302fc9b1fadbe3eb0	\\x876e19e41e4eaab4190d3331738012d8ce61300da944ddea4b67e0f6c56dccd5	1797744823286047	default	ChainStarted					
20261220T053343Z-695b78bcdb9b	1	{"v":1,"chain":"20261220T053343Z-695b78bcdb9b","seq":1,"time":"2026-12-20T05:33:43.286048Z","tenant":"default","event":"PoliciesLoaded","policy_version":"56c5c7de8a0b9abadab110f7c2029355c823158d3bd8b46526b85bfec163737b"}	\\x876e19e41e4eaab4190d3331738012d8ce61300da944ddea4b67e0f6c56dccd5	\\x396696eb1bad11414993a91fa91f321103a09b431d1ebd71550c6467c830163c	1797744823286048	default	PoliciesLoaded					
20261220T053343Z-695b78bcdb9b	2	{"v":1,"chain":"20261220T053343Z-695b78bcdb9b","seq":2,"time":"2026-12-20T05:33:43.304058Z","tenant":"default","event":"OperatorAction","actor":"admin","action":"create operator","target":"olga","reason":"as owner","source":"127.0.0.1"}	\\x396696eb1bad11414993a91fa91f321103a09b431d1ebd71550c6467c830163c	\\xb6d87d9935f13d6ca0cf47f508d3ed86ba9d9581a7d066bb747b7edac8279e5e	1797744823304058	default	OperatorAction					
root	2	{"v":1,"chain":"root","seq":2,"time":"2026-12-20T05:33:43.310201Z","tenant":"default","event":"ChainStarted","target":"20261220T053343Z-dc6065ab1132","deployment":"vtjdsgd4u3ttnpochskfkbwnva"}	\\x876e19e41e4eaab4190d3331738012d8ce61300da944ddea4b67e0f6c56dccd5	\\x66829365393a0027abe7db98e009f5ef2893be4b7efee666878c59a103ff0d39	1797744823310201	default	ChainStarted					
20261220T053343Z-dc6065ab1132	1	{"v":1,"chain":"20261220T053343Z-dc6065ab1132","seq":1,"time":"2026-12-20T05:33:43.310202Z","tenant":"acme","event":"OperatorAction","actor":"admin","action":"create tenant","target":"acme","reason":"owned by olga","source":"127.0.0.1"}	\\x66829365393a0027abe7db98e009f5ef2893be4b7efee666878c59a103ff0d39	\\x4a9379d87b91b79614ad9e3ec4b9f292af5af61fd3f004d0707fb1f1ad4cbcf8	1797744823310202	acme	OperatorAction					
20261220T053343Z-dc6065ab1132	2	{"v":1,"chain":"20261220T053343Z-dc6065ab1132","seq":2,"time":"2026-12-20T05:33:43.313770Z","tenant":"acme","event":"OperatorAction","actor":"admin","action":"change tenant","target":"acme","reason":"publish_dids true, max_agents 5","source":"127.0.0.1"}	\\x4a9379d87b91b79614ad9e3ec4b9f292af5af61fd3f004d0707fb1f1ad4cbcf8	\\x4e30f066b14602d954ee9de4b8760cff61dfed3ef0bd10af22a0640163b6bfee	1797744823313770	acme	OperatorAction					
20261220T053343Z-dc6065ab1132	3	{"v":1,"chain":"20261220T053343Z-dc6065ab1132","seq":3,"time":"2026-12-20T05:33:43.319450Z","tenant":"acme","event":"OperatorAction","actor":"admin","action":"create webhook","target":"62c63350-2b4f-4c14-b951-928c7c7798d2","reason":"to https://hooks.invalid","source":"127.0.0.1"}	\\x4e30f066b14602d954ee9de4b8760cff61dfed3ef0bd10af22a0640163b6bfee	\\x92071d1508d4b5c9a0c4b168aa317318a01e62c541a8db9407413e18e8425d6e	1797744823319450	acme	OperatorAction					
20261220T053343Z-dc6065ab1132	4	{"v":1,"chain":"20261220T053343Z-dc6065ab1132","seq":4,"time":"2026-12-20T05:33:43.325332Z","tenant":"acme","event":"OperatorAction","actor":"admin","action":"create partner","target":"25b7f176-b460-4f68-acf3-129acb857080","reason":"west is https://west.invalid, with keys at https://west.invalid/keys","source":"127.0.0.1"}	\\x92071d1508d4b5c9a0c4b168aa317318a01e62c541a8db9407413e18e8425d6e	\\x948dc52b739f8e203d7572006e889d0ee0c25972f272ca497cf64e7af948ecb4	1797744823325332	acme	OperatorAction					
20261220T053343Z-dc6065ab1132	5	{"v":1,"chain":"20261220T053343Z-dc6065ab1132","seq":5,"time":"2026-12-20T05:33:43.327735Z","tenant":"acme","event":"OperatorAction","workload":"bot","credential":"c418e999-a61f-43e2-8069-477c6a1d4c76","actor":"admin","action":"create api_key","target":"c418e999-a61f-43e2-8069-477c6a1d4c76","source":"127.0.0.1"}	\\x948dc52b739f8e203d7572006e889d0ee0c25972f272ca497cf64e7af948ecb4	\\x0db71ad17d24588bdaa2014b72b95ce4b3d74d8931d6e91405c0337c19dbe4c3	1797744823327735	acme	OperatorAction	bot				
20261220T053343Z-dc6065ab1132	6	{"v":1,"chain":"20261220T053343Z-dc6065ab1132","seq":6,"time":"2026-12-20T05:33:43.339950Z","tenant":"acme","event":"AttestationSucceeded","workload":"acme-1","identity":"loopback:acme-1","public_key":"FOfBcQxhyMgK/3/HzmMVEHsgu25EPCEPiZdFLp8XceA=","facts":{"id":"acme-1"},"session":"858cea43-f188-4464-bfa5-16edf4191d41","context":"test","token_id":"80522b31-d39d-4a52-b7e2-dd8a824b3299","decision":"allow","signer":"agent","source":"127.0.0.1"}	\\x0db71ad17d24588bdaa2014b72b95ce4b3d74d8931d6e91405c0337c19dbe4c3	\\x4c6d3485c5329ed7f1415e8b0821c0f9a3998a4f9b80edc835b6a49c29f1eafa	1797744823339950	acme	AttestationSucceeded	acme-1	858cea43-f188-4464-bfa5-16edf4191d41			allow
20261220T053343Z-dc6065ab1132	7	{"v":1,"chain":"20261220T053343Z-dc6065ab1132","seq":7,"time":"2026-12-20T05:33:43.343263Z","tenant":"acme","event":"ToolCallAuthorized","workload":"acme-1","session":"858cea43-f188-4464-bfa5-16edf4191d41","context":"test","server":"tools","method":"tools/call","tool":"echo","request_id":"1","decision":"allow","policies":["echo"],"policy_version":"56c5c7de8a0b9abadab110f7c2029355c823158d3bd8b46526b85bfec163737b","signer":"agent","signature":"lhwlzAYyO2UNpQVOnZ/iE1KR1dYj8O/+xFgqOhJYRS74luSVRDyEs85gfpav53CNM/RRKMs/reSeZpTeUu3qCw==","message_sha256":"8ae716a2537086b5b93c91a99cc3f23ae4fa146846601307162e280343a130d4","evidence_sha256":"8ae716a2537086b5b93c91a99cc3f23ae4fa146846601307162e280343a130d4","encrypted_sha256":"e0d4ab07e9ee39649fed9e0ce92993cc1ee7c252c771b6f9c460bd96cc0d5614","source":"127.0.0.1"}	\\x4c6d3485c5329ed7f1415e8b0821c0f9a3998a4f9b80edc835b6a49c29f1eafa	\\xbbea85e11105700c948596503d64613cccf8e8d58a73ff441181175f88b4b7cc	1797744823343263	acme	ToolCallAuthorized	acme-1	858cea43-f188-4464-bfa5-16edf4191d41		echo	allow
20261220T053343Z-dc6065ab1132	8	{"v":1,"chain":"20261220T053343Z-dc6065ab1132","seq":8,"time":"2026-12-20T05:33:43.344742Z","tenant":"acme","event":"ToolCallCompleted","workload":"acme-1","session":"858cea43-f188-4464-bfa5-16edf4191d41","server":"tools","method":"tools/call","tool":"echo","request_id":"1","decision_seq":7,"outcome":"ok","duration_us":278,"response_bytes":48,"response_sha256":"23478b8464d5345ba2cf69f6c62a7f9dac0d955f005247e584a608a18135fd99"}	\\xbbea85e11105700c948596503d64613cccf8e8d58a73ff441181175f88b4b7cc	\\xbfdddc30dedc8a50bda248b1af20816ca93b107c3be43fd9c88d42249e194f79	1797744823344742	acme	ToolCallCompleted	acme-1	858cea43-f188-4464-bfa5-16edf4191d41		echo	
20261220T053343Z-dc6065ab1132	9	{"v":1,"chain":"20261220T053343Z-dc6065ab1132","seq":9,"time":"2026-12-20T05:33:43.345594Z","tenant":"acme","event":"PolicyViolationBlocked","workload":"acme-1","session":"858cea43-f188-4464-bfa5-16edf4191d41","context":"test","server":"tools","method":"tools/call","tool":"secret","request_id":"1","decision":"deny","code":2000,"reason":"the context \\"test\\" does not allow the tool \\"secret\\"","policy_version":"56c5c7de8a0b9abadab110f7c2029355c823158d3bd8b46526b85bfec163737b","signer":"agent","signature":"mI+CVFK1ew05Y+kco9r+7yfRLFvhD+dTffqoyWigFsurloa7XZdCL8BQbVTJHyNNqspTwVRApUcY/xdHPpLICw==","message_sha256":"f0dd95096767467f07a52e7022d2428080f382bae0716d7c02da0dda71633525","evidence_sha256":"f0dd95096767467f07a52e7022d2428080f382bae0716d7c02da0dda71633525","encrypted_sha256":"dcc159405ef3d3239b95d953e015b59b614908c92dc59b84c225766aa64615e3","source":"127.0.0.1"}	\\xbfdddc30dedc8a50bda248b1af20816ca93b107c3be43fd9c88d42249e194f79	\\x458146a62f990cdda4d21f0ecb8f457bb4e5768e0a46264babb6cf306da93d2b	1797744823345594	acme	PolicyViolationBlocked	acme-1	858cea43-f188-4464-bfa5-16edf4191d41		secret	deny
20261220T053343Z-7e74b07abd1a	1	{"v":1,"chain":"20261220T053343Z-7e74b07abd1a","seq":1,"time":"2026-12-20T05:33:43.628847Z","tenant":"rival","event":"AttestationSucceeded","workload":"rival-1","identity":"loopback:rival-1","public_key":"lil4dYe4FqIXLXVThaGcgtGaZ4b5k7yZH7zK4hky+50=","facts":{"id":"rival-1"},"session":"672a35af-1fc0-4256-bfad-97260da2bd36","context":"test","token_id":"8892d880-91dc-4812-8f8d-88c139ce3b63","decision":"allow","signer":"agent","source":"127.0.0.1"}	\\x0a7cb37e037560fb95dc49a4fd90cd9e76c704d5fc4981f45e1bc3b017f25ff4	\\x34cb24f6229da8919c9a631e2d684f224e896f034dc8c827deb99e45e32767bd	1797744823628847	rival	AttestationSucceeded	rival-1	672a35af-1fc0-4256-bfad-97260da2bd36			allow
20261220T053343Z-dc6065ab1132	10	{"v":1,"chain":"20261220T053343Z-dc6065ab1132","seq":10,"time":"2026-12-20T05:33:43.347266Z","tenant":"acme","event":"MessageAdmitted","workload":"acme-1","session":"858cea43-f188-4464-bfa5-16edf4191d41","context":"test","method":"smcp/delegate","request_id":"1","decision":"allow","policies":["most"],"policy_version":"56c5c7de8a0b9abadab110f7c2029355c823158d3bd8b46526b85bfec163737b","signer":"agent","signature":"QTh5qIF39gD0czw0szn3mYDaLoLdyntBys91x07yX0l22hKQEEhsIDY7nv+ueE/yG8JyZ5PLIommRu4BwWqCBA==","message_sha256":"be9737148a48d50e560fe5d8856a1c626b3398a73b27845f352654ec7d92a186","evidence_sha256":"be9737148a48d50e560fe5d8856a1c626b3398a73b27845f352654ec7d92a186","encrypted_sha256":"353145a49fdb8cc3d4c43f3ba47037f11080f83cf7ae8047e75be70f599a6c5d","source":"127.0.0.1"}	\\x458146a62f990cdda4d21f0ecb8f457bb4e5768e0a46264babb6cf306da93d2b	\\xb9a63b9366ed258c6716c9df7f6e4f2a4da0676a344736a9a0bbc5a425033022	1797744823347266	acme	MessageAdmitted	acme-1	858cea43-f188-4464-bfa5-16edf4191d41			allow
20261220T053343Z-dc6065ab1132	11	{"v":1,"chain":"20261220T053343Z-dc6065ab1132","seq":11,"time":"2026-12-20T05:33:43.350496Z","tenant":"acme","event":"SessionDelegated","workload":"acme-1/worker","identity":"loopback:acme-1","public_key":"3xCd4uVR0zfQBFf/RDSdExv87DfODCDm3yHwH1Ojdvo=","facts":{"id":"acme-1"},"session":"4f81d204-8068-4c49-8384-92770b62f55f","context":"test","parent":"858cea43-f188-4464-bfa5-16edf4191d41","token_id":"ddb79970-c8d0-4b47-b05c-028aec23b987","decision":"allow","policies":["most"],"signer":"agent","source":"127.0.0.1","decision_seq":10}	\\xb9a63b9366ed258c6716c9df7f6e4f2a4da0676a344736a9a0bbc5a425033022	\\x2ee06859ae7e593c416a6dfba0bebecea19bcfaf5d2423820f32de266fdcebe3	1797744823350496	acme	SessionDelegated	acme-1/worker	4f81d204-8068-4c49-8384-92770b62f55f			allow
20261220T053343Z-dc6065ab1132	12	{"v":1,"chain":"20261220T053343Z-dc6065ab1132","seq":12,"time":"2026-12-20T05:33:43.352789Z","tenant":"acme","event":"ApprovalRequested","workload":"acme-1/worker","session":"4f81d204-8068-4c49-8384-92770b62f55f","context":"test","parent":"858cea43-f188-4464-bfa5-16edf4191d41","approval":"e87ec6ba-7ad9-4f86-8c79-539b794742de","server":"tools","method":"tools/call","tool":"held","request_id":"1","policies":["most","ask-first"],"policy_version":"56c5c7de8a0b9abadab110f7c2029355c823158d3bd8b46526b85bfec163737b","signer":"agent","signature":"Usi1H0ew+eVQtX0B09y71HfSOztpSfOVj43wKgx8aho9xppayF9DtmQF/NKLTD1U+t18lIzPMRh9TfU/TMNGBQ==","message_sha256":"175672c443ef4d74d010712dc4f739496f9374e8c0c10aae727c9eb70094066a","evidence_sha256":"175672c443ef4d74d010712dc4f739496f9374e8c0c10aae727c9eb70094066a","encrypted_sha256":"f7c38e9046538a3bb195bb41d65972272c36d88ff475621bd1002ec1a24f7260","source":"127.0.0.1"}	\\x2ee06859ae7e593c416a6dfba0bebecea19bcfaf5d2423820f32de266fdcebe3	\\xdf6f37b2ebfc7c9e18e806da589039c52c7a807294face069e27aa8e2ca7497a	1797744823352789	acme	ApprovalRequested	acme-1/worker	4f81d204-8068-4c49-8384-92770b62f55f		held	
20261220T053343Z-dc6065ab1132	13	{"v":1,"chain":"20261220T053343Z-dc6065ab1132","seq":13,"time":"2026-12-20T05:33:43.365758Z","tenant":"acme","event":"ApprovalDecided","workload":"acme-1/worker","session":"4f81d204-8068-4c49-8384-92770b62f55f","actor":"admin","action":"approve","approval":"e87ec6ba-7ad9-4f86-8c79-539b794742de","server":"tools","method":"tools/call","tool":"held","message_sha256":"175672c443ef4d74d010712dc4f739496f9374e8c0c10aae727c9eb70094066a","source":"127.0.0.1"}	\\xdf6f37b2ebfc7c9e18e806da589039c52c7a807294face069e27aa8e2ca7497a	\\x47d110effe04e483b2f43a5a612ff4882e66c26c4142e026d5bf09ec44209c21	1797744823365758	acme	ApprovalDecided	acme-1/worker	4f81d204-8068-4c49-8384-92770b62f55f		held	
20261220T053343Z-dc6065ab1132	14	{"v":1,"chain":"20261220T053343Z-dc6065ab1132","seq":14,"time":"2026-12-20T05:33:43.610806Z","tenant":"acme","event":"ToolCallAuthorized","workload":"acme-1/worker","session":"4f81d204-8068-4c49-8384-92770b62f55f","context":"test","parent":"858cea43-f188-4464-bfa5-16edf4191d41","actor":"admin","approval":"e87ec6ba-7ad9-4f86-8c79-539b794742de","server":"tools","method":"tools/call","tool":"held","request_id":"1","decision":"allow","policies":["most","ask-first"],"policy_version":"56c5c7de8a0b9abadab110f7c2029355c823158d3bd8b46526b85bfec163737b","signer":"agent","signature":"Usi1H0ew+eVQtX0B09y71HfSOztpSfOVj43wKgx8aho9xppayF9DtmQF/NKLTD1U+t18lIzPMRh9TfU/TMNGBQ==","message_sha256":"175672c443ef4d74d010712dc4f739496f9374e8c0c10aae727c9eb70094066a","evidence_sha256":"175672c443ef4d74d010712dc4f739496f9374e8c0c10aae727c9eb70094066a","encrypted_sha256":"cb051daf51ed0707743fbb146492351a07845df1dc3f95bd77c1c07041daa1f5","source":"127.0.0.1"}	\\x47d110effe04e483b2f43a5a612ff4882e66c26c4142e026d5bf09ec44209c21	\\x4a91d7a1bbe83b6c688134ebc9b013b9a9cde8ac284f8ff050421b165aa7e709	1797744823610806	acme	ToolCallAuthorized	acme-1/worker	4f81d204-8068-4c49-8384-92770b62f55f		held	allow
20261220T053343Z-dc6065ab1132	15	{"v":1,"chain":"20261220T053343Z-dc6065ab1132","seq":15,"time":"2026-12-20T05:33:43.614098Z","tenant":"acme","event":"ToolCallCompleted","workload":"acme-1/worker","session":"4f81d204-8068-4c49-8384-92770b62f55f","parent":"858cea43-f188-4464-bfa5-16edf4191d41","server":"tools","method":"tools/call","tool":"held","request_id":"1","decision_seq":14,"outcome":"ok","duration_us":1773,"response_bytes":48,"response_sha256":"23478b8464d5345ba2cf69f6c62a7f9dac0d955f005247e584a608a18135fd99"}	\\x4a91d7a1bbe83b6c688134ebc9b013b9a9cde8ac284f8ff050421b165aa7e709	\\x925ba9d1f84d5150128f448b2e45d2aa6f382ae7e40cb83d91eed9006b73af9c	1797744823614098	acme	ToolCallCompleted	acme-1/worker	4f81d204-8068-4c49-8384-92770b62f55f		held	
20261220T053343Z-dc6065ab1132	16	{"v":1,"chain":"20261220T053343Z-dc6065ab1132","seq":16,"time":"2026-12-20T05:33:43.614890Z","tenant":"acme","event":"MessageAdmitted","workload":"acme-1","session":"858cea43-f188-4464-bfa5-16edf4191d41","context":"test","method":"smcp/renew","request_id":"1","decision":"allow","signer":"agent","signature":"N/g3lm+ok+rzMctk33kJ4BVQSZWcPwei/NAccNZGTbmlzojOjfCAHjgLJAAxFWqTQCnZVxTazlIoXxU3J+8LDg==","message_sha256":"54785f5a1e196c14c1a4e3eab7217740ec62cd6e5c399d01cb45e366b9446d0d","evidence_sha256":"54785f5a1e196c14c1a4e3eab7217740ec62cd6e5c399d01cb45e366b9446d0d","encrypted_sha256":"6dd340816129cc1c9212fdd36e052e51bb57587ffea4b3a63e625af0bf9a69b8","source":"127.0.0.1"}	\\x925ba9d1f84d5150128f448b2e45d2aa6f382ae7e40cb83d91eed9006b73af9c	\\x9cdc15fa867bab560cfd335eb1a4da1f8f6a1d9589647186943ba5ba019a52fc	1797744823614890	acme	MessageAdmitted	acme-1	858cea43-f188-4464-bfa5-16edf4191d41			allow
20261220T053343Z-dc6065ab1132	17	{"v":1,"chain":"20261220T053343Z-dc6065ab1132","seq":17,"time":"2026-12-20T05:33:43.622445Z","tenant":"acme","event":"SecurityTokenRefreshed","workload":"acme-1","identity":"loopback:acme-1","public_key":"FOfBcQxhyMgK/3/HzmMVEHsgu25EPCEPiZdFLp8XceA=","facts":{"id":"acme-1"},"session":"3903cd80-359f-4a6f-abbd-286c6394bfea","context":"test","predecessor":"858cea43-f188-4464-bfa5-16edf4191d41","token_id":"c94912ed-f379-410b-8b29-491dc7ccc9ea","decision":"allow","signer":"agent","source":"127.0.0.1","decision_seq":16}	\\x9cdc15fa867bab560cfd335eb1a4da1f8f6a1d9589647186943ba5ba019a52fc	\\x80b9153b62755e80c22b8abc953e3d6347db22a5a5f36e09c25373d95279a52c	1797744823622445	acme	SecurityTokenRefreshed	acme-1	3903cd80-359f-4a6f-abbd-286c6394bfea			allow
root	3	{"v":1,"chain":"root","seq":3,"time":"2026-12-20T05:33:43.628846Z","tenant":"default","event":"ChainStarted","target":"20261220T053343Z-7e74b07abd1a","deployment":"vtjdsgd4u3ttnpochskfkbwnva"}	\\x66829365393a0027abe7db98e009f5ef2893be4b7efee666878c59a103ff0d39	\\x0a7cb37e037560fb95dc49a4fd90cd9e76c704d5fc4981f45e1bc3b017f25ff4	1797744823628846	default	ChainStarted					
20261220T053343Z-7e74b07abd1a	2	{"v":1,"chain":"20261220T053343Z-7e74b07abd1a","seq":2,"time":"2026-12-20T05:33:43.633725Z","tenant":"rival","event":"ToolCallAuthorized","workload":"rival-1","session":"672a35af-1fc0-4256-bfad-97260da2bd36","context":"test","server":"tools","method":"tools/call","tool":"echo","request_id":"1","decision":"allow","policies":["echo"],"policy_version":"56c5c7de8a0b9abadab110f7c2029355c823158d3bd8b46526b85bfec163737b","signer":"agent","signature":"v5NIdIOTotzzyvpKhqpqTnzUpSi2RcfQYy5w32bl+X8R4T5y0pBdMQaKHqHaU8XqG+nLtDR0FvfdC05+VbTFBw==","message_sha256":"1e04b0cbf585563c5c705a33d5a43c274159872047871e27b0541989b5b87917","evidence_sha256":"1e04b0cbf585563c5c705a33d5a43c274159872047871e27b0541989b5b87917","encrypted_sha256":"0f711974fa40b88bd7b90f880cebe2abecd46a0cc497afa5a5b4e0361ff3e63b","source":"127.0.0.1"}	\\x34cb24f6229da8919c9a631e2d684f224e896f034dc8c827deb99e45e32767bd	\\xd0514b5d071f6a2f1345c0b97a4aa1618c0e765b9fa48833a4ac4ddab5b7a3ad	1797744823633725	rival	ToolCallAuthorized	rival-1	672a35af-1fc0-4256-bfad-97260da2bd36		echo	allow
20261220T053343Z-7e74b07abd1a	3	{"v":1,"chain":"20261220T053343Z-7e74b07abd1a","seq":3,"time":"2026-12-20T05:33:43.641496Z","tenant":"rival","event":"ToolCallCompleted","workload":"rival-1","session":"672a35af-1fc0-4256-bfad-97260da2bd36","server":"tools","method":"tools/call","tool":"echo","request_id":"1","decision_seq":2,"outcome":"ok","duration_us":6543,"response_bytes":48,"response_sha256":"23478b8464d5345ba2cf69f6c62a7f9dac0d955f005247e584a608a18135fd99"}	\\xd0514b5d071f6a2f1345c0b97a4aa1618c0e765b9fa48833a4ac4ddab5b7a3ad	\\x23c8ff059e4d8bd9e6321e9257a17bfcd55224817c0ebb220b910e73f07a6c02	1797744823641496	rival	ToolCallCompleted	rival-1	672a35af-1fc0-4256-bfad-97260da2bd36		echo	
20261220T053343Z-695b78bcdb9b	3	{"v":1,"chain":"20261220T053343Z-695b78bcdb9b","seq":3,"time":"2026-12-20T05:33:43.648764Z","tenant":"default","event":"SessionRevoked","workload":"rival-1","actor":"admin","action":"revoke agent","target":"rival-1","reason":"kept","source":"127.0.0.1"}	\\xb6d87d9935f13d6ca0cf47f508d3ed86ba9d9581a7d066bb747b7edac8279e5e	\\xa31db360f878bad50e4372905d7983fcc0d8710f11e9bc45b5267376151f81f0	1797744823648764	default	SessionRevoked	rival-1				
maintenance	1	{"v":1,"chain":"maintenance","seq":1,"time":"2026-12-20T05:33:43.731646Z","tenant":"default","event":"EvidenceErased","actor":"operator","reason":"kept","erased":{"tenant":"rival","since_us":0,"until_us":1797744823721449}}	\\x2b6754affff5ed7ff7526a67b2e187333d3841cea9f88455d6fca469baae6828	\\x8f19ae24ef8fb7a485983277c1eb6a7ae6161c9ebcd6c6fdd163acf5660fdff4	1797744823731646	default	EvidenceErased					
root	4	{"v":1,"chain":"root","seq":4,"time":"2026-12-20T05:33:43.731645Z","tenant":"default","event":"ChainStarted","target":"maintenance","deployment":"vtjdsgd4u3ttnpochskfkbwnva"}	\\x0a7cb37e037560fb95dc49a4fd90cd9e76c704d5fc4981f45e1bc3b017f25ff4	\\x2b6754affff5ed7ff7526a67b2e187333d3841cea9f88455d6fca469baae6828	1797744823731645	default	ChainStarted					
\.
COPY public.counters (name, value) FROM stdin;
revocations	2
\.
COPY public.credentials (id, kind, lookup, tenant, expires_us, uses, holder, held_us, body) FROM stdin;
c418e999-a61f-43e2-8069-477c6a1d4c76	api_key	51f95d6d0c8faf921ed4e3fd5ff5960d02c8720e26bd2199d957e6e0148d9090	acme	2113104823327000	0		0	{"id":"c418e999-a61f-43e2-8069-477c6a1d4c76","kind":"api_key","tenant":"acme","workload_id":"bot","hint":"smcp_key_33c540","created_by":"admin","created_at":"2026-12-20T05:33:43Z","expires_at":"2036-12-17T05:33:43.327Z"}
\.
COPY public.resources (kind, id, tenant, version, due_us, body) FROM stdin;
operator	olga		1	0	{"id":"olga","created_by":"admin","created_at":"2026-12-20T05:33:43.303Z","role":"owner","key_expires_at":"2027-03-20T05:33:43.301Z","key_sha256":"22ea0d83595d67e381dceb4d0b309e00c3445b27f4330ea88cbe6b4892bb8af5"}
tenant	acme	acme	2	0	{"id":"acme","tenant":"acme","created_by":"admin","created_at":"2026-12-20T05:33:43.309Z","owner":"olga","description":"Zürich ✓","publish_dids":true,"max_agents":5}
cursor	62c63350-2b4f-4c14-b951-928c7c7798d2	acme	1	0	{"id":"62c63350-2b4f-4c14-b951-928c7c7798d2","tenant":"acme","created_by":"admin","created_at":"2026-12-20T05:33:43.318Z","holder":"","seen":{"20261220T053343Z-695b78bcdb9b":2,"20261220T053343Z-dc6065ab1132":3,"root":2}}
webhook	62c63350-2b4f-4c14-b951-928c7c7798d2	acme	1	0	{"id":"62c63350-2b4f-4c14-b951-928c7c7798d2","tenant":"acme","created_by":"admin","created_at":"2026-12-20T05:33:43.318Z","url":"https://hooks.invalid/smcp","events":["RecordsArchived"],"sealed":"AFR05wNgQkImxR3e0k7gBZ4LiB+xS2af54vV1LCUQSR80Xk4XppB+AguwPEG1tZg/NdsqD5ubLSr7PBbzmM6CyQIck8V9Qi2H7D+75nzhy9vUGdr0MXdIYRG5Q=="}
partner	25b7f176-b460-4f68-acf3-129acb857080	acme	1	0	{"id":"25b7f176-b460-4f68-acf3-129acb857080","tenant":"acme","created_by":"admin","created_at":"2026-12-20T05:33:43.323Z","name":"west","issuer":"https://west.invalid","jwks_url":"https://west.invalid/keys"}
\.
COPY public.revocations (id, tenant, version, forget_us, body) FROM stdin;
71ce4a88-5907-440e-bd74-a85ddde67eec		1	1797748423000000	{"id":"71ce4a88-5907-440e-bd74-a85ddde67eec","kind":"renewed","subjects":[{"by":"session","value":"858cea43-f188-4464-bfa5-16edf4191d41"}],"forget":"2026-12-20T06:33:43Z","version":1}
9b3bf327-6d43-4b4e-aeeb-23640c1c0da7		2	0	{"id":"9b3bf327-6d43-4b4e-aeeb-23640c1c0da7","kind":"ordered","order":{"id":"9b3bf327-6d43-4b4e-aeeb-23640c1c0da7","level":"agent","target":"rival-1","reason":"kept","created_by":"admin","created_at":"2026-12-20T05:33:43Z"},"subjects":[{"by":"workload","value":"rival-1"},{"by":"identity","tenant":"rival","value":"loopback:rival-1"}],"version":2}
\.
COPY public.sessions (id, token_id, lineage, tenant, workload, renewed, expires_us, body) FROM stdin;
4f81d204-8068-4c49-8384-92770b62f55f	ddb79970-c8d0-4b47-b05c-028aec23b987	4f81d204-8068-4c49-8384-92770b62f55f	acme	acme-1/worker	f	1797748423000000	{"id":"4f81d204-8068-4c49-8384-92770b62f55f","token_id":"ddb79970-c8d0-4b47-b05c-028aec23b987","lineage":"4f81d204-8068-4c49-8384-92770b62f55f","tenant":"acme","workload":"acme-1/worker","attestor":"loopback","identity":"loopback:acme-1","facts":{"id":"acme-1"},"context":"test","public_key":"3xCd4uVR0zfQBFf/RDSdExv87DfODCDm3yHwH1Ojdvo=","issued_at":"2026-12-20T05:33:43Z","expires_at":"2026-12-20T06:33:43Z","life_seconds":3600,"renew_until":"2026-12-21T05:33:43Z","kid":"DeGBNCSZQOWZMlDUkNsuhJlkD2VU7wLH3ICZJxIbZ-4","epoch":0,"parent":{"id":"858cea43-f188-4464-bfa5-16edf4191d41","token_id":"80522b31-d39d-4a52-b7e2-dd8a824b3299","lineage":"858cea43-f188-4464-bfa5-16edf4191d41","tenant":"acme","workload":"acme-1","attestor":"loopback","identity":"loopback:acme-1","facts":{"id":"acme-1"},"context":"test","public_key":"FOfBcQxhyMgK/3/HzmMVEHsgu25EPCEPiZdFLp8XceA=","issued_at":"2026-12-20T05:33:43Z","expires_at":"2026-12-20T06:33:43Z","life_seconds":3600,"renew_until":"2026-12-21T05:33:43Z","kid":"DeGBNCSZQOWZMlDUkNsuhJlkD2VU7wLH3ICZJxIbZ-4","epoch":0}}
858cea43-f188-4464-bfa5-16edf4191d41	80522b31-d39d-4a52-b7e2-dd8a824b3299	858cea43-f188-4464-bfa5-16edf4191d41	acme	acme-1	t	1797748423000000	{"id":"858cea43-f188-4464-bfa5-16edf4191d41","token_id":"80522b31-d39d-4a52-b7e2-dd8a824b3299","lineage":"858cea43-f188-4464-bfa5-16edf4191d41","tenant":"acme","workload":"acme-1","attestor":"loopback","identity":"loopback:acme-1","facts":{"id":"acme-1"},"context":"test","public_key":"FOfBcQxhyMgK/3/HzmMVEHsgu25EPCEPiZdFLp8XceA=","issued_at":"2026-12-20T05:33:43Z","expires_at":"2026-12-20T06:33:43Z","life_seconds":3600,"renew_until":"2026-12-21T05:33:43Z","kid":"DeGBNCSZQOWZMlDUkNsuhJlkD2VU7wLH3ICZJxIbZ-4","epoch":0}
3903cd80-359f-4a6f-abbd-286c6394bfea	c94912ed-f379-410b-8b29-491dc7ccc9ea	858cea43-f188-4464-bfa5-16edf4191d41	acme	acme-1	f	1797748423000000	{"id":"3903cd80-359f-4a6f-abbd-286c6394bfea","token_id":"c94912ed-f379-410b-8b29-491dc7ccc9ea","lineage":"858cea43-f188-4464-bfa5-16edf4191d41","tenant":"acme","workload":"acme-1","attestor":"loopback","identity":"loopback:acme-1","facts":{"id":"acme-1"},"context":"test","public_key":"FOfBcQxhyMgK/3/HzmMVEHsgu25EPCEPiZdFLp8XceA=","issued_at":"2026-12-20T05:33:43Z","expires_at":"2026-12-20T06:33:43Z","life_seconds":3600,"renew_until":"2026-12-21T05:33:43Z","kid":"DeGBNCSZQOWZMlDUkNsuhJlkD2VU7wLH3ICZJxIbZ-4","epoch":0}
672a35af-1fc0-4256-bfad-97260da2bd36	8892d880-91dc-4812-8f8d-88c139ce3b63	672a35af-1fc0-4256-bfad-97260da2bd36	rival	rival-1	f	1797748423000000	{"id":"672a35af-1fc0-4256-bfad-97260da2bd36","token_id":"8892d880-91dc-4812-8f8d-88c139ce3b63","lineage":"672a35af-1fc0-4256-bfad-97260da2bd36","tenant":"rival","workload":"rival-1","attestor":"loopback","identity":"loopback:rival-1","facts":{"id":"rival-1"},"context":"test","public_key":"lil4dYe4FqIXLXVThaGcgtGaZ4b5k7yZH7zK4hky+50=","issued_at":"2026-12-20T05:33:43Z","expires_at":"2026-12-20T06:33:43Z","life_seconds":3600,"renew_until":"2026-12-21T05:33:43Z","kid":"DeGBNCSZQOWZMlDUkNsuhJlkD2VU7wLH3ICZJxIbZ-4","epoch":1}
\.
COPY public.smcp_schema_versions (id, version_id, is_applied, tstamp) FROM stdin;
1	0	t	2026-12-20 05:33:43.145441
2	1	t	2026-12-20 05:33:43.155456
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
