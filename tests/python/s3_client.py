"""Stores an object with boto3 and reports what comes back: s3_client.py URL ROOT COMMAND ARGUMENT."""

import io
import os
import sys
import uuid

import boto3
from boto3.s3.transfer import TransferConfig
from botocore.config import Config
from botocore.exceptions import ClientError

PART_SIZE = 5 * 1024 * 1024


def multipart(s3, bucket, key):
    data = os.urandom(2 * PART_SIZE + 12345)
    in_parts = TransferConfig(multipart_threshold=PART_SIZE, multipart_chunksize=PART_SIZE)
    s3.upload_fileobj(io.BytesIO(data), bucket, key, Config=in_parts)
    stored = s3.get_object(Bucket=bucket, Key=key)
    # The tag of a multipart object ends with the number of its parts.
    print("parts:", stored["ETag"].strip('"').partition("-")[2])
    for entry in s3.list_objects_v2(Bucket=bucket)["Contents"]:
        print("listed:", entry["Key"])
    print("same bytes:", stored["Body"].read() == data)


def metadata(s3, bucket, name):
    try:
        s3.put_object(Bucket=bucket, Key="note", Body=b"text", Metadata={name: "kept"})
    except ClientError as error:
        print("refused:", error.response["Error"]["Code"])
        return
    for found, value in s3.head_object(Bucket=bucket, Key="note")["Metadata"].items():
        print(f"{found}: {value}")


# By default boto3 streams a body in chunks with a trailing checksum, and MinIO then lets a missing signed header pass.
COMMANDS = {
    "streamed-parts": (multipart, "when_supported"),
    "signed-parts": (multipart, "when_required"),
    "metadata": (metadata, "when_required"),
}


def main(url, root, command, argument):
    action, checksums = COMMANDS[command]
    config = Config(
        signature_version="s3v4",
        s3={"addressing_style": "path"},
        request_checksum_calculation=checksums,
        # A retry would hide a request that failed.
        retries={"total_max_attempts": 1},
    )
    s3 = boto3.client("s3", endpoint_url=url, verify=root, region_name="us-east-1", config=config)
    bucket = uuid.uuid4().hex
    s3.create_bucket(Bucket=bucket)
    action(s3, bucket, argument)


if __name__ == "__main__":
    main(*sys.argv[1:])
