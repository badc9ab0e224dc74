import asyncio


async def main():
    process = await asyncio.create_subprocess_exec("echo", "from a child")
    print(await process.wait())


asyncio.run(main())
